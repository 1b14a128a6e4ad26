"""Mixed precision on a CPU. MONAI's `amp` knows only CUDA."""

from typing import Any

import torch
from monai.inferers import Inferer
from torch import Tensor


def has_bfloat16() -> bool:
    return torch.cpu._is_avx512_bf16_supported()


class Bfloat16Inferer(Inferer):
    """Runs the network in bfloat16 on a processor that has it, which halves the time of wide convolutions."""

    def __call__(self, inputs: Tensor, network: Any, *args: Any, **kwargs: Any) -> Tensor:
        with torch.autocast("cpu", torch.bfloat16, enabled=has_bfloat16()):
            return network(inputs, *args, **kwargs).float()
