import pytest
import torch
from olfbulb.networks.attention import SelfAttention
from olfbulb.networks.faint_keys import tiling

QUERIES_PER_TILE, KEYS_PER_TILE = 48, 64


def features(seed, scale, count=1000):
    """Queries and keys that, like an image's, vary along few directions."""
    torch.manual_seed(seed)
    hidden = torch.randn(count, 3) * torch.tensor([1, 0.3, 0.1]) + torch.randn(3)
    return (hidden @ torch.randn(3, 8) * scale for _ in range(2))


def left_out(query, key):
    """For each query and key, in their own order."""
    queries, keys, needed = tiling(query, key, QUERIES_PER_TILE, KEYS_PER_TILE)
    assert sorted(queries.tolist()) == list(range(len(query))) and sorted(keys.tolist()) == list(range(len(key)))
    return ~torch.tensor(needed)[queries.argsort() // QUERIES_PER_TILE][:, keys.argsort() // KEYS_PER_TILE]


@pytest.mark.parametrize("scale", [1, 3, 10, 100])
def test_the_keys_that_are_left_out_weigh_less_than_float32_can_show(scale):
    shares = []
    for seed in range(8):
        query, key = features(seed, scale)
        skipped = left_out(query[:700], key)
        assert ((query[:700].double() @ key.double().T).softmax(1) * skipped).sum(1).max() <= 2**-24
        shares.append(skipped.float().mean())
    assert max(shares) > (0.3 if scale > 1 else 0)


@pytest.mark.parametrize("scale", [0, 0.1, torch.nan])
def test_flat_or_broken_attention_keeps_every_key(scale):
    assert not left_out(*features(0, scale)).any()


@pytest.mark.parametrize("mkl", [False, True])
def test_attention_without_its_faint_keys_equals_the_whole_map(mkl, monkeypatch):
    tilings = []
    monkeypatch.setattr("olfbulb.networks.attention.USES_MKL", mkl)
    monkeypatch.setattr("olfbulb.networks.attention.SORTED_FROM_SCORES", 0)
    monkeypatch.setattr("olfbulb.networks.attention.tiling", lambda *own: tilings.append(tiling(*own)) or tilings[-1])
    torch.manual_seed(0)
    layer, x = SelfAttention(16).eval(), torch.randn(1, 16, 1, 1) * 15 * (torch.randn(47, 50) + 1)
    layer.gamma.data.fill_(1.0)
    with torch.no_grad():
        whole = layer.double()(x.double(), x[:, :, 3:40].double())
    layer.float()
    with torch.inference_mode():
        torch.testing.assert_close(layer(x, x[:, :, 3:40]).double(), whole, rtol=0, atol=2e-3)
    assert torch.tensor(tilings[0].needed).float().mean() < 0.7
