"""Train the contrast classifier on simulated patches.

python -m olfbulb.training.recipes.contrast_classifier HEADS --out bundle/models/contrast.pt
"""

import copy
from collections.abc import Sequence
from pathlib import Path

import fire
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F
from tqdm import trange

from ...checks.contrast.classifier import FORMAT_VERSION, PatchClassifier, load_classifier
from ...simulation.anatomy import load_tissue_map
from ...simulation.contrast_blocks import block_patches
from ...simulation.contrast_patches import cut_patches, painted_batch
from ...simulation.generate import label_maps
from ...system.atomic import write_bytes
from ...weights.store import serialised
from ..loop.muon import Muon
from .starter import HELD_OUT_MAPS

PATCHES_PER_HEAD, BLOCKS_PER_HEAD = 1500, 100
BATCH, BLOCK_BATCH = 64, 24


def train_classifier(
    patches: np.ndarray,
    steps: int,
    rng: np.random.Generator,
    start: PatchClassifier | None = None,
    blocks: Sequence[tuple[Tensor, Tensor]] = (),
) -> PatchClassifier:
    """`patches` are from `cut_patches`, and `blocks` from `block_patches`."""
    network = (start or PatchClassifier()).train()
    optimizer = Muon(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, 6e-3, total_steps=steps, pct_start=0.15, anneal_strategy="linear", cycle_momentum=False
    )
    drawn = [torch.cat(part) for part in zip(*blocks, strict=True)]
    for step in trange(steps, desc="training", disable=None):
        # Painting costs as much as learning, so each batch is shown a second time, turned.
        if step % 2 == 0:
            images, classes = painted_batch(rng, patches[rng.integers(len(patches), size=BATCH)])
            if drawn:
                picked = rng.integers(len(drawn[0]), size=BLOCK_BATCH)
                shaded = _turned(rng, drawn[0][picked]) ** torch.empty(BLOCK_BATCH, 1, 1, 1).uniform_(0.8, 1.25)
                images, classes = torch.cat([images, shaded]), torch.cat([classes, drawn[1][picked]])
        images = images.rot90(1, (2, 3))
        optimizer.zero_grad()
        F.cross_entropy(network(images), classes, label_smoothing=0.02).backward()
        optimizer.step()
        schedule.step()
    return network.eval()


def _turned(rng: np.random.Generator, images: Tensor) -> Tensor:
    return (images.mT if rng.random() < 0.5 else images).rot90(int(rng.integers(4)), (2, 3))


def main(heads: str, out: str, steps: int = 8000, seed: int = 0, start: str | None = None) -> None:
    """`heads` is a folder of head label maps, as for `olfbulb simulate`. `start` is a classifier to train further."""
    rng, maps = np.random.default_rng(seed), label_maps(Path(str(heads)))
    maps = maps[:-HELD_OUT_MAPS] or maps
    torch.manual_seed(seed)
    patches, blocks = [], []
    for head in map(load_tissue_map, maps):
        patches.append(cut_patches(rng, head, PATCHES_PER_HEAD))
        blocks += [block_patches(rng, head) for _ in range(BLOCKS_PER_HEAD)]
    network = None if start is None else copy.deepcopy(load_classifier(Path(str(start))))
    state = train_classifier(np.concatenate(patches), steps, rng, network, blocks).state_dict()
    provenance = {"label_maps": [path.name for path in maps], "steps": steps, "seed": seed}
    if start is not None:
        provenance["start"] = torch.load(str(start), weights_only=True)["provenance"]
    content = {"format_version": FORMAT_VERSION, "provenance": provenance, "state": dict(state)}
    write_bytes(Path(str(out)), serialised(content))


if __name__ == "__main__":
    fire.Fire(main)
