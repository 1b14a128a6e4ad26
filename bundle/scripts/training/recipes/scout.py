"""Train the scout on the starter sets' coarse heads of both contrasts. It takes a few minutes.

python -m olfbulb.training.recipes.scout WORK_DIR --out scout.pt
"""

from __future__ import annotations

import fire
import numpy as np
import torch
from scipy import ndimage
from torch.nn import functional as F

from ... import workflow
from ...geometry import padded_window
from ...localization.scout import FORMAT_VERSION, SPACING_MM
from ...networks.scout import ScoutCNN
from ...simulation.contrast import CONTRASTS
from ...system.atomic import write_bytes
from ...weights.store import serialised
from ..data.samples import Sample, Samples

STEPS, BATCH, SIDE = 2000, 12, 24
PEAK_MM = 6.0


def train_scout(work: str, out: str, scale: float = 1.0) -> None:
    """
    Args:
        work: the folder in which the starter recipe ran for T2w and T1w.
        out: the file to write.
        scale: factor on the number of steps.
    """
    heads = [head for name in CONTRASTS for head in Samples(workflow.as_path(work) / name / "coarse", 0).samples]
    images, rng, steps = (
        [np.array(head.images[0]) for head in heads],
        np.random.default_rng(0),
        round(STEPS * scale) + 20,
    )
    torch.manual_seed(0)
    network = ScoutCNN().to(memory_format=torch.channels_last_3d)  # type: ignore[call-overload]
    list(network.parameters())[-1].data.fill_(-4)
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.01)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.01, total_steps=steps, pct_start=0.15)
    for _ in range(steps):
        windows = [_window(rng, images[index], heads[index]) for index in rng.integers(len(heads), size=BATCH)]
        image, target = (torch.from_numpy(np.stack(part))[:, None].float() for part in zip(*windows, strict=True))
        optimizer.zero_grad()
        F.binary_cross_entropy_with_logits(network(image), target).backward()
        optimizer.step()
        schedule.step()
    state = {key: value.contiguous() for key, value in network.state_dict().items()}
    write_bytes(workflow.as_path(out), serialised({"format_version": FORMAT_VERSION, "network": state}))


def _window(rng: np.random.Generator, image: np.ndarray, head: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Every second voxel of a block, perhaps cut to a slab or blurred, and the peak that the scout should draw."""
    near = rng.random() < 0.55
    middle = head.centre_voxel + rng.uniform(-17, 17, 3) if near else rng.uniform(0.05, 0.95, 3) * image.shape
    start = np.round(middle).astype(int) - SIDE
    window = padded_window(image, start, 2 * SIDE)[::2, ::2, ::2] / np.float32(255)
    centre = (head.centre_voxel - start) / 2
    if rng.random() < 0.3:
        window = ndimage.gaussian_filter1d(window, rng.uniform(0.3, 0.8), int(rng.integers(3)))
    window = (window ** np.exp(rng.normal(0, 0.25)) * np.exp(rng.normal(0.05, 0.25))).clip(0, 1)
    if near and rng.random() < 0.3:
        for axis in np.flatnonzero(rng.random(3) < 0.6):
            offset = np.arange(SIDE) - centre[axis]
            window.swapaxes(0, axis)[(offset < -rng.uniform(2, 10)) | (offset > rng.uniform(2, 10))] = 0
    voxels = 2 * np.indices([SIDE // 2] * 3) + 0.5
    distance_mm = np.linalg.norm(voxels - centre.reshape(3, 1, 1, 1), axis=0) * SPACING_MM
    target = np.exp(-0.5 * (distance_mm / PEAK_MM) ** 2) * (distance_mm < 4 * PEAK_MM)
    return (window[::-1], target[::-1]) if rng.random() < 0.5 else (window, target)


if __name__ == "__main__":
    fire.Fire(train_scout)
