"""The loss of both stages."""

from torch import Tensor, nn
from torch.nn import functional as F


class CrossEntropyDiceLoss(nn.Module):
    """Cross-entropy plus one minus the soft Dice of the foreground, over the whole batch.

    MONAI's DiceCELoss takes a softmax over the channels, which costs a tenth of a narrow network's step on a CPU.
    """

    def __init__(self, cross_entropy_weight: float = 5.0) -> None:
        super().__init__()
        self.cross_entropy_weight = cross_entropy_weight

    def forward(self, logits: Tensor, label: Tensor) -> Tensor:
        odds, target = logits[:, 1] - logits[:, 0], label[:, 0]
        probability = odds.sigmoid()
        dice = (2 * (probability * target).sum() + 1) / (probability.sum() + target.sum() + 1)
        return self.cross_entropy_weight * F.binary_cross_entropy_with_logits(odds, target) + 1 - dice
