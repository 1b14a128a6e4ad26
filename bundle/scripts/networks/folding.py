"""A network rearranged for inference: the same function, with less to compute."""

import torch
from torch import nn
from torch.nn.utils.fusion import fuse_conv_bn_weights

from .blocks import DenseBlock
from .fastsurfer import FastSurferCNN

# Far below what float32 can add to a feature, and high enough that products with features are not denormal either.
NEGLIGIBLE_WEIGHT = 1e-18
# In narrower networks the values are a small part of attention's cost.
ABSORBED_FROM_CHANNELS = 32


@torch.no_grad()
def folded(network: nn.Module) -> nn.Module:
    """A copy for inference, with each batch norm that follows a convolution folded into it, and no idle attention."""
    network = _copied(network).eval()
    for block in [module for module in network.modules() if isinstance(module, DenseBlock)]:
        for conv, norm in (("conv0", "bn1"), ("conv1", "bn2"), ("conv2", "bn3")):
            own, after = getattr(block, conv), getattr(block, norm)
            statistics = after.running_mean, after.running_var, after.eps, after.weight, after.bias
            own.weight, own.bias = fuse_conv_bn_weights(own.weight, own.bias, *statistics)
            setattr(block, norm, nn.Identity())
        if block.att_conv is not None and block.att_conv.is_idle():
            block.att_conv.enabled = False
    if isinstance(network, FastSurferCNN):
        _absorb_classifier(network)
    # Weight decay leaves denormal numbers, which slow some processors many times.
    for tensor in network.state_dict().values():
        if tensor.is_floating_point():
            tensor.masked_fill_(tensor.abs() < NEGLIGIBLE_WEIGHT, 0)
    return network


def _absorb_classifier(network: FastSurferCNN) -> None:
    """Let the last attention give the logits itself."""
    block, last = network.decode1, network.classifier.conv
    attention, norm = block.att_conv, block.bn4
    if attention and attention.enabled and isinstance(last, nn.Conv2d) and last.in_channels >= ABSORBED_FROM_CHANNELS:
        assert last.bias is not None and isinstance(norm, nn.BatchNorm2d)
        assert norm.running_mean is not None and norm.running_var is not None
        scale = norm.weight / (norm.running_var + norm.eps).sqrt()
        last.bias.data += last.weight.flatten(1) @ (norm.bias - scale * norm.running_mean)
        last.weight.data *= scale[:, None, None]
        attention.absorb(last)
        block.bn4, network.classifier = nn.Identity(), nn.Sequential()


def _copied(module: nn.Module) -> nn.Module:
    """What `copy.deepcopy` does for a network, in a fraction of the time."""
    twin = object.__new__(type(module))
    vars(twin).update(
        module.__getstate__(),
        _parameters={key: p if p is None else nn.Parameter(p.data.clone()) for key, p in module._parameters.items()},
        _buffers={key: b if b is None else b.clone() for key, b in module._buffers.items()},
        _modules={key: m if m is None else _copied(m) for key, m in module._modules.items()},
    )
    return twin
