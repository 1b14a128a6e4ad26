"""Losses. Each takes a network's output and the classes `[batch, 1, …]`."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as F

from ...networks.predictor import foreground


@dataclass
class FocalDiceLoss:
    """Equation 3 of Estrada et al.: focal loss with median-frequency and boundary weights, plus Dice.

    MONAI's focal loss takes no weight per voxel. Frequencies are those of the batch.

    Args:
        gamma: 0 gives cross-entropy.
        most_weight: the limit of a class's weight, which would reach thousands for a bulb. 1 turns weighting off.
        boundary: the extra weight of voxels next to another class, as a multiple of the largest class weight.
        dice: the weight of the Dice term, a mean over the structures in the batch.
    """

    gamma: float = 2.0
    most_weight: float = 5.0
    boundary: float = 2.0
    dice: float = 1.0

    def __call__(self, logits: Tensor, label: Tensor) -> Tensor:
        classes = logits.shape[1]
        logs = logits.float().movedim(1, -1).reshape(-1, classes).log_softmax(1)
        truth = label.long().flatten()
        counts = torch.bincount(truth, minlength=classes).float()
        own_log = logs.gather(1, truth[:, None])[:, 0]
        own = own_log.exp()

        by_class = (counts[counts > 0].quantile(0.5) / counts.clamp(min=1)).clamp(1, self.most_weight)
        weights = by_class[truth]
        if self.boundary:
            weights = weights + self.boundary * by_class[counts > 0].max() * _on_boundary(label).flatten()
        if self.gamma:
            weights = weights * (1 - own).clamp(min=1e-6) ** self.gamma
        loss = -(weights * own_log).mean()
        if self.dice and (present := counts[1:] > 0).any():
            overlap = torch.zeros_like(counts).index_add(0, truth, own)
            scores = 2 * overlap / ((2 * logs).exp().sum(0) + counts + 1e-6)
            loss = loss + self.dice * (1 - scores[1:][present].mean())
        return loss


def _on_boundary(label: Tensor) -> Tensor:
    edges = torch.zeros_like(label, dtype=torch.bool)
    for axis in range(2, label.ndim):
        steps = label.diff(dim=axis) != 0
        for start in (0, 1):
            edges.narrow(axis, start, steps.shape[axis]).logical_or_(steps)
    return edges


@dataclass
class CrossEntropyDiceLoss:
    """For one foreground class: cross-entropy plus one minus the soft Dice over the whole batch.

    MONAI's DiceCELoss takes a softmax over the channels, which costs a tenth of a narrow network's step on a CPU.
    """

    cross_entropy_weight: float = 5.0

    def __call__(self, logits: Tensor, label: Tensor) -> Tensor:
        odds, target = (logits[:, 1] - logits[:, 0]).float(), label[:, 0].float()
        probability = odds.sigmoid()
        dice = (2 * (probability * target).sum() + 1) / (probability.sum() + target.sum() + 1)
        return self.cross_entropy_weight * F.binary_cross_entropy_with_logits(odds, target) + 1 - dice


@dataclass
class ShareLoss:
    """For labels that give each voxel's share of foreground: cross-entropy plus Dice with squares below the line.

    Both are least where the probability equals the share, so the edge of a bulb can be placed between voxels.
    """

    cross_entropy_weight: float = 5.0

    def __call__(self, logits: Tensor, label: Tensor) -> Tensor:
        odds, share = (logits[:, 1] - logits[:, 0]).float(), label[:, 0].float()
        probability = odds.sigmoid()
        missed = (probability - share).square().sum() / (probability.square().sum() + share.square().sum() + 1)
        return self.cross_entropy_weight * F.binary_cross_entropy_with_logits(odds, share) + missed


@dataclass
class SquaredErrorLoss:
    """The loss of Ataloglou et al., on the probability of one foreground class."""

    def __call__(self, output: Tensor, label: Tensor) -> Tensor:
        return F.mse_loss((output if output.shape[1] == 1 else foreground(output)).float(), label.float())
