"""Train the contrast classifier on simulated patches.

python -m olfbulb.training.recipes.contrast_classifier HEADS --out bundle/models/contrast.pt
"""

import copy
import io
from pathlib import Path

import fire
import numpy as np
import torch
from torch.nn import functional as F
from tqdm import trange

from ...atomic import replacing
from ...contrast.classifier import FORMAT_VERSION, PatchClassifier, load_classifier
from ...simulation.anatomy import load_tissue_map
from ...simulation.contrast_patches import cut_patches, painted_batch
from ...simulation.generate import label_maps

PATCHES_PER_HEAD = 1500
BATCH = 64


def train_classifier(
    patches: np.ndarray, steps: int, rng: np.random.Generator, start: PatchClassifier | None = None
) -> PatchClassifier:
    network = (start or PatchClassifier()).train()
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, 3e-3 if start else 6e-3, total_steps=steps, pct_start=0.15
    )
    for step in trange(steps, desc="training", disable=None):
        # Painting costs as much as learning, so each batch is shown a second time, turned.
        if step % 2 == 0:
            images, classes = painted_batch(rng, patches[rng.integers(len(patches), size=BATCH)])
        images = images.rot90(1, (2, 3))
        optimizer.zero_grad()
        F.cross_entropy(network(images), classes, label_smoothing=0.02).backward()
        optimizer.step()
        schedule.step()
    return network.eval()


def main(heads: str, out: str, steps: int = 4000, seed: int = 0, start: str | None = None) -> None:
    """`heads` is a folder of head label maps, as for `olfbulb simulate`. `start` is a classifier to train further."""
    rng, maps = np.random.default_rng(seed), label_maps(Path(str(heads)))
    torch.manual_seed(seed)
    patches = np.concatenate([cut_patches(rng, load_tissue_map(path), PATCHES_PER_HEAD) for path in maps])
    network = None if start is None else copy.deepcopy(load_classifier(Path(str(start))))
    state = train_classifier(patches, steps, rng, network).state_dict()
    provenance = {"label_maps": [path.name for path in maps], "steps": steps, "seed": seed}
    if start is not None:
        provenance["start"] = torch.load(str(start), weights_only=True)["provenance"]
    # Through memory, because torch.save writes the file's name into it.
    content = io.BytesIO()
    torch.save({"format_version": FORMAT_VERSION, "provenance": provenance, "state": dict(state)}, content)
    with replacing(Path(str(out))) as temporary:
        temporary.write_bytes(content.getbuffer())


if __name__ == "__main__":
    fire.Fire(main)
