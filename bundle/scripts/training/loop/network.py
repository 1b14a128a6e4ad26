"""The network that a phase of training starts with."""

import math
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ...errors import UsageError
from ...networks import AttFastSurferCNN
from ...networks.attention import SelfAttention
from ...networks.predictor import channels_last
from ...weights import Description
from .checkpoint import read_checkpoint

# Attention in these costs more than all the rest, so the starter sets and those made from them do without.
OUTER_BLOCKS = ("encode1", "encode2", "decode2", "decode1")


def build_network(
    about: Description,
    stage: str,
    start_from: str | Path | nn.Module | None = None,
    seed: int = 0,
    attention: bool = True,
    frozen: bool = False,
    keys_across: int | None = None,
    keep_norms: bool | None = None,
) -> nn.Module:
    """A new network, or one with the weights of a checkpoint or of another network.

    Args:
        attention: off, the attention layers are skipped, which is exact and much quicker until they are trained.
        frozen: only the last layers learn.
        keys_across: attend to only this many pixels along each side. The stored weights attend to all again.
        keep_norms: batch norms keep their statistics, which small windows on the bulbs would bias.
    """
    torch.manual_seed(seed)
    network: Any = about.build(stage)
    if isinstance(start_from, nn.Module):
        network.load_state_dict(start_from.state_dict())
    elif start_from:
        network.load_state_dict(read_checkpoint(start_from)["network"])
    elif stage != "corrector":
        _expect_background(network)
    for module in network.modules():
        if isinstance(module, SelfAttention):
            if not attention and module.gamma.item() != 0:
                raise UsageError("these weights' attention is trained, so it cannot be turned off")
            module.enabled, module.keys_across = attention, keys_across or 0
        if keep_norms and isinstance(module, nn.BatchNorm2d | nn.BatchNorm3d):
            module.register_forward_pre_hook(_use_stored_statistics)
    for block in OUTER_BLOCKS if about.local and isinstance(network, AttFastSurferCNN) else ():
        layer = getattr(network, block).att_conv
        layer.gamma.data.zero_()
        layer.enabled = False
    # With a stride, the classifier alone can move an outline.
    last_layers = "classifier." if getattr(about, stage).stride > 1 else network.last_layers
    for name, parameter in network.named_parameters():
        parameter.requires_grad_(not frozen or name.startswith(last_layers))
    return network.to(memory_format=channels_last(network.spatial_dims))


def _use_stored_statistics(norm: nn.Module, inputs: object) -> None:
    """A trainer puts the whole network into training mode before each step."""
    norm.eval()


def _expect_background(network: nn.Module) -> None:
    """Starting from "almost all background" spares the first few hundred steps."""
    bias = list(network.parameters())[-1].data
    bias.fill_(-2.0)
    if len(bias) > 1:
        bias[0] = 2.0 if len(bias) == 2 else math.log(len(bias)) - 2
