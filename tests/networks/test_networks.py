import json
import runpy

import numpy as np
import pytest
import torch
from olfbulb.networks import AttFastSurferCNN, FastSurferCNN
from olfbulb.networks.attention import SelfAttention
from olfbulb.networks.fine_unet import Unfolding
from olfbulb.networks.folding import folded
from olfbulb.networks.fourier import FourierConv, speed_up_decoder
from olfbulb.networks.predictor import Predictor
from olfbulb.networks.repeats import WithoutRepeats
from olfbulb.networks.views import slice_stacks
from olfbulb.weights import load_weights

STAND_INS = {
    FastSurferCNN: "v1_split_4_FastSurferCNN_axial.pkl",
    AttFastSurferCNN: "v3_split_1_AttFastSurferCNN_axial.pkl",
}


@pytest.mark.parametrize("kind", STAND_INS)
def test_networks_reproduce_the_published_logits(kind, shared):
    layout = json.loads((shared / "published/layout.json").read_text())[kind.__name__]
    draw = runpy.run_path(str(shared / "published/stand_in.py"))["draw"]
    network = kind().eval()
    network.load_state_dict({key: draw(STAND_INS[kind], key, shape) for key, shape in layout.items()})
    reference = np.load(shared / "published/logits.npz")
    stacks, logits = (reference[f"{kind.__name__}_{part}"].astype(np.float32) for part in ("input", "logits"))

    with torch.no_grad():
        np.testing.assert_allclose(network(torch.from_numpy(stacks)), logits, atol=1e-3)
    fast = Predictor(network, 64, torch.device("cpu"))(stacks)
    np.testing.assert_allclose(fast, torch.from_numpy(logits).softmax(1)[:, 1], atol=1e-3)


@pytest.mark.parametrize("training", [True, False])
@pytest.mark.parametrize(("channels", "side"), [(8, 6), (64, 6), (64, 50)])
def test_attention_is_an_unscaled_softmax_over_keys(channels, side, training):
    torch.manual_seed(0)
    layer, x = SelfAttention(channels).train(training), torch.randn(2, channels, side, side + 1)
    with torch.no_grad():
        layer.gamma.fill_(0.7)
        query, key, value = (conv(x).flatten(2) for conv in (layer.query_conv, layer.key_conv, layer.value_conv))
        expected = x + 0.7 * (value @ (query.mT @ key).softmax(2).mT).view_as(x)
        torch.testing.assert_close(layer(x, x), expected, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("stride", [1, 2, 3])
def test_unfolding_is_a_transposed_convolution(stride):
    layer, x = Unfolding(5, 3, stride), torch.randn(2, 5, 3, 4, 6)
    torch.testing.assert_close(layer(x), torch.conv_transpose3d(x, layer.weight, layer.bias, stride))


@pytest.mark.parametrize("name", ["starter", "starter-0.2"])
def test_a_focus_gives_the_same_logits_as_the_whole_slice(name):
    weights = load_weights(name)
    network, x = weights.segmenters["fold1_axial"], torch.rand(2, weights.about.segmenter.thickness, 32, 48)
    with torch.no_grad():
        torch.testing.assert_close(network(x, [3, 20, 10, 41]), network(x)[:, :, 3:20, 10:41], atol=1e-4, rtol=1e-4)


def test_slices_of_odd_size_keep_their_size():
    assert AttFastSurferCNN(channels=8).eval()(torch.rand(1, 3, 19, 37)).shape == (1, 2, 19, 37)


def test_stacks_repeat_the_edge_slice():
    volume = np.arange(24).reshape(2, 3, 4)
    np.testing.assert_array_equal(slice_stacks(volume, "axial", [0])[0], [volume[:, :, z].T for z in (0, 0, 1)])
    np.testing.assert_array_equal(slice_stacks(volume, "coronal", [2])[0], [volume[:, y].T for y in (1, 2, 2)])


@pytest.mark.parametrize("scale", [0.3, 3.0, 30.0], ids=["flat", "peaked", "overflowing"])
@pytest.mark.parametrize("onednn", sorted({False, torch.backends.mkldnn.is_available()}))
@pytest.mark.parametrize("mkl", [False, True])
def test_attention_in_tiles_equals_the_whole_map(scale, onednn, mkl, monkeypatch):
    monkeypatch.setattr("olfbulb.networks.attention.USES_MKL", mkl)
    monkeypatch.setattr("olfbulb.networks.attention.USES_ONEDNN", onednn)
    torch.manual_seed(0)
    layer, x = SelfAttention(16).eval(), torch.randn(2, 16, 47, 50) * scale
    layer.gamma.data.fill_(1.0)
    with torch.no_grad():
        whole = layer.double()(x.double(), x[:, :, 3:30].double())
    layer.float()
    with torch.inference_mode():
        tiled = layer(x, x[:, :, 3:30])
    torch.testing.assert_close(tiled.double(), whole, rtol=0, atol=1e-4 * scale**2)


@pytest.mark.parametrize(("side", "focus"), [(16, None), (48, None), (48, [3, 20, 10, 48])])
def test_a_last_attention_that_gives_the_logits_itself_changes_none(side, focus):
    torch.manual_seed(0)
    network, x = AttFastSurferCNN(channels=32).eval(), torch.rand(2, 3, side, side)
    last = network.decode1
    for tensor in (last.att_conv.gamma, last.bn4.weight, last.bn4.bias, last.bn4.running_mean, last.bn4.running_var):
        tensor.data.uniform_(0.5, 2)
    quick = folded(network)
    assert quick.decode1.att_conv.value_conv.weight.shape[:2] == (2, 32)
    with torch.inference_mode():
        torch.testing.assert_close(quick(x, focus), network(x, focus), atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize("focus", [[0, 9, 20, 48], [10, 20, 3, 15], [21, 23, 19, 27], [30, 45, 0, 1]])
def test_a_localizers_focus_is_a_part_of_its_whole_output(focus):
    network, x = FastSurferCNN(channels=8).eval().double(), torch.rand(1, 3, 45, 48).double()
    whole = network(x)[:, :, focus[0] : focus[1], focus[2] : focus[3]]
    torch.testing.assert_close(network(x, focus), whole, atol=1e-12, rtol=0)


def padded_slices():
    x = torch.zeros(3, 3, 80, 80)
    x[:, :, 20:50, 10:70] = torch.rand(3, 3, 30, 60)
    return x.contiguous(memory_format=torch.channels_last)


@torch.inference_mode()
def test_the_quick_decoder_gives_the_networks_own_result_also_beside_flat_regions():
    network, x = FastSurferCNN(channels=32).eval(), padded_slices()
    quick, direct = (folded(network).to(memory_format=torch.channels_last) for _ in range(2))
    speed_up_decoder(quick)
    found = quick(x, [5, 60, 10, 70]).softmax(1)
    np.testing.assert_allclose(found, direct(x).softmax(1)[:, :, 5:60, 10:70], atol=1e-6)
    assert isinstance(quick.decode1.conv0, FourierConv) == torch.backends.nnpack.is_available()


@torch.no_grad()
def test_a_quick_localizer_is_as_near_to_float64_as_the_plain_one():
    """Rounding decides a few near ties in pooling, in either of them."""
    errors = np.zeros(2)
    for seed in range(3):
        torch.manual_seed(seed)
        network, x = FastSurferCNN(channels=32).eval(), padded_slices()
        predictor = Predictor(network, 32, torch.device("cpu"))
        found = predictor.probabilities(x)[:, 0], network(x).softmax(1)[:, 1]
        exact = network.double()(x.double()).softmax(1)[:, 1]
        errors += [(each - exact).abs().mean() for each in found]
    assert errors[0] < 3 * errors[1] + 1e-6
    assert isinstance(predictor._network.encode1, WithoutRepeats) == torch.backends.nnpack.is_available()


def test_a_rough_network_keeps_most_of_what_attention_does_and_leaves_the_true_one_alone():
    network, x = AttFastSurferCNN(channels=16).eval(), np.random.default_rng(0).random((1, 3, 48, 40), np.float32)
    without = Predictor(network, 16, torch.device("cpu"))(x)
    for name, parameter in network.named_parameters():
        if name.endswith("gamma"):
            parameter.data.fill_(1)
    true = Predictor(network, 16, torch.device("cpu"))
    rough, exact = true.rough()(x), true(x)
    np.testing.assert_allclose(exact, network(torch.from_numpy(x)).softmax(1)[:, 1].detach(), atol=1e-5)
    assert 0 < np.abs(rough - exact).mean() < np.abs(without - exact).mean() / 10


@pytest.mark.parametrize(("gamma", "gain", "skipped"), [(1e-9, 1, True), (1e-9, 1e4, False), (1e-5, 1, False)])
def test_only_attention_that_float32_cannot_show_is_skipped(gamma, gain, skipped):
    network, x = AttFastSurferCNN(channels=16).eval(), torch.rand(1, 3, 32, 32)
    network.decode1.att_conv.gamma.data.fill_(gamma)
    network.decode1.att_conv.value_conv.weight.data *= gain
    quick = folded(network)
    assert quick.decode1.att_conv.enabled != skipped
    torch.testing.assert_close(quick(x), network(x), atol=1e-6, rtol=0)


def test_in_training_a_lattice_of_keys_reaches_every_pixel_in_turn():
    layer, x = SelfAttention(8), torch.rand(1, 8, 8, 8, requires_grad=True)
    layer.gamma.data.fill_(1)
    layer.keys_across, reached = 4, []
    for _ in range(30):
        (gradient,) = torch.autograd.grad(layer(x, x.detach()).sum(), x)
        reached.append(gradient[0].any(0))
    assert {int(each.sum()) for each in reached} == {16} and torch.stack(reached).any(0).all()
