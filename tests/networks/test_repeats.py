import numpy as np
import pytest
import torch
from olfbulb.networks import FastSurferCNN
from olfbulb.networks.folding import folded
from olfbulb.networks.fourier import speed_up_encoder
from olfbulb.networks.repeats import WithoutRepeats
from torch.nn import functional as F

pytestmark = pytest.mark.skipif(not torch.backends.nnpack.is_available(), reason="this PyTorch has no NNPACK")

ROWS, COLUMNS = np.indices((90, 71))
NOISE = np.random.default_rng(0).random((3, 90, 71))
SLICES = {
    "noise": NOISE,
    "blank": NOISE * 0,
    "padded": NOISE * ((abs(ROWS - 45) < 16) & (abs(COLUMNS - 30) < 15)),
    "padded on one side": NOISE * (ROWS < 40),
    "masked": NOISE * (np.hypot(ROWS - 40, COLUMNS - 35) < 27),
    "saturated": np.maximum(NOISE, np.hypot(ROWS - 40, COLUMNS - 35) < 20),
    "slanted edge": np.ones((3, 1, 1)) * (ROWS + COLUMNS > 70),
}


def first_blocks(mean=0.3, taps=np.s_[:, :]):
    torch.manual_seed(0)
    network, kept = FastSurferCNN(channels=32), torch.zeros(5, 5)
    network.encode1.bn0.running_mean.fill_(mean)
    kept[taps] = 1
    for conv in (network.encode1.conv0, network.encode1.conv1):
        conv.weight.data *= kept
    quick = folded(network)
    speed_up_encoder(quick)
    return quick.encode1, folded(network).double().encode1


@pytest.mark.parametrize("names", [*([name] for name in SLICES), ["padded", "blank", "padded on one side"]], ids=str)
@pytest.mark.parametrize(
    ("mean", "taps", "transformed"),
    [(0, np.s_[:, :], True), (0.3, np.s_[:, :], True), (0.3, np.s_[1:4, 1:4], True), (0.3, np.s_[1:4, :], False)],
    ids=["untrained", "dense", "exported", "sparse"],
)
@torch.inference_mode()
def test_a_quick_block_gives_the_same_features_and_pools_the_same_pixels(names, mean, taps, transformed):
    quick, exact = first_blocks(mean, taps)
    assert isinstance(quick, WithoutRepeats) == transformed
    x = torch.tensor(np.stack([SLICES[name] for name in names]), dtype=torch.float32)
    found, expected = quick(x.contiguous(memory_format=torch.channels_last)), exact(x.double())
    torch.testing.assert_close(found, expected.float(), atol=1e-5, rtol=0)
    chosen, right = (F.max_pool2d_with_indices(y, 2)[1] for y in (found, expected.float()))
    # Rounding may decide a near tie. Broken ties would move hundreds.
    assert (chosen != right).sum() <= 3


@pytest.mark.parametrize(("name", "seen"), [("noise", (90, 71)), ("blank", (9, 9)), ("padded", (49, 47))])
@torch.inference_mode()
def test_only_nine_rows_and_columns_of_each_padding_are_computed(name, seen):
    quick, shapes = first_blocks()[0], []
    quick.block.register_forward_pre_hook(lambda _, inputs: shapes.append(inputs[0].shape[2:]))
    quick(torch.tensor(SLICES[name][None], dtype=torch.float32))
    assert shapes == [seen]
