"""A small network that names the contrast of a patch, and the vote of a scan's patches."""

from functools import cache
from pathlib import Path

import torch
from torch import Tensor, nn

from ...geometry import Volume
from ...system.paths import BUNDLE_ROOT
from ...weights.small_networks import load_small
from .patches import patches_of

FORMAT_VERSION = 1
MODEL_FILE = BUNDLE_ROOT / "models" / "contrast.pt"
CONTRASTS = ("T2w", "T1w", "FLAIR", "PD")
# The last output. Fat and muscle vary too much between sequences, so patches without brain do not vote.
NO_BRAIN = len(CONTRASTS)
PATCHES = 96
LEAST_VOTES = 4.0


class PatchClassifier(nn.Module):
    """Maps patches of any intensity scale to logits: one for each of `CONTRASTS`, and `NO_BRAIN`."""

    def __init__(self) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for inputs, outputs, stride in ((2, 16, 2), (16, 32, 1), (32, 48, 2), (48, 64, 2)):
            layers += [nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False), nn.BatchNorm2d(outputs), nn.ReLU(True)]
        self.features = nn.Sequential(*layers)
        self.head = nn.Sequential(nn.Linear(128, 48), nn.ReLU(True), nn.Linear(48, NO_BRAIN + 1))

    def forward(self, patches: Tensor) -> Tensor:
        mean, sd = patches.mean((2, 3), keepdim=True), patches.std((2, 3), keepdim=True)
        # The first channel keeps the ratios between tissues. The second shows their pattern, however faint.
        channels = torch.cat([patches / mean.abs().clamp(min=1e-12) - 1, (patches - mean) / sd.clamp(min=1e-12)], 1)
        features = self.features(channels.clamp(-5, 5).contiguous(memory_format=torch.channels_last))
        return self.head(torch.cat([features.mean((2, 3)), features.amax((2, 3))], 1))


@cache
def load_classifier(path: Path = MODEL_FILE) -> PatchClassifier:
    return load_small(path, PatchClassifier, "state", FORMAT_VERSION)


def contrast_shares(image: Volume) -> dict[str, float]:
    """Each contrast's share of the patches' votes. Empty if the image shows too little brain to tell."""
    with torch.no_grad():
        probabilities = load_classifier()(patches_of(image, PATCHES)).softmax(1)[:, :NO_BRAIN]
    # Squaring lets a patch that is sure outvote several that are not.
    votes = probabilities.square().sum(0)
    if not votes.sum() >= LEAST_VOTES:
        return {}
    return {name: round(float(share), 3) for name, share in zip(CONTRASTS, votes / votes.sum(), strict=True)}
