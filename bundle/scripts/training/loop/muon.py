"""Muon (Jordan et al. 2024) for convolutions. PyTorch's takes only matrices, in a number type that most CPUs lack."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from .precision import has_bfloat16

NEWTON_SCHULZ, ITERATIONS = (3.4445, -4.775, 2.0315), 5
# Layers with fewer inputs or outputs, such as the first and the last, learn better by Adam's step.
LEAST_CHANNELS = 8
# From this many weights on, bfloat16 is the quicker on a CPU that has it.
ROUGH_FROM = 40_000


class Muon(torch.optim.AdamW):
    """AdamW, but a hidden layer steps along its orthogonalised momentum, scaled to the size of Adam's step."""

    def __init__(self, params: Iterable[Tensor], **arguments: Any) -> None:
        groups: dict[bool, list[Tensor]] = {False: [], True: []}
        for weights in params:
            groups[weights.ndim > 1 and min(weights.shape[:2]) >= LEAST_CHANNELS].append(weights)
        super().__init__([{"params": own} for own in groups.values()], **arguments)
        # A fused AdamW tells a GradScaler that it unscales gradients and skips overflows itself. Muon does neither.
        self._step_supports_amp_scaling = False

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        hidden = self.param_groups[1]
        for weights in hidden["params"]:
            if weights.grad is None:
                continue
            state, keep = self.state[weights], hidden["betas"][0]
            if not state:  # AdamW expects a step in every state that it loads
                state.update(momentum=torch.zeros_like(weights), step=torch.zeros(()))
            momentum = state["momentum"].lerp_(weights.grad, 1 - keep)
            step = orthogonalised(weights.grad.lerp(momentum, keep).flatten(1))
            weights.mul_(1 - hidden["lr"] * hidden["weight_decay"])
            weights.add_(step.reshape(weights.shape), alpha=-0.2 * hidden["lr"] * max(step.shape) ** 0.5)
            weights.grad = None  # so that AdamW passes over it
        return super().step(closure)


def orthogonalised(matrix: Tensor) -> Tensor:
    """The matrix with all its singular values brought near 1."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    a, b, c = NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-12)
    rough = matrix.bfloat16() if matrix.is_cpu and matrix.numel() >= ROUGH_FROM and has_bfloat16() else matrix
    for _ in range(ITERATIONS):
        square = rough @ rough.T
        rough = torch.addmm(rough, torch.addmm(square, square, square, beta=b, alpha=c), rough, beta=a)
    return rough.to(matrix.dtype)
