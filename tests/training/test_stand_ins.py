"""The stand-ins for the published weights, on which the benchmarks rest."""

import importlib

import torch
from helpers import BUNDLE


def test_a_fold_keeps_the_statistics_of_its_batch_norms(monkeypatch):
    monkeypatch.syspath_prepend(BUNDLE.parent / "benchmarks")
    recipe = importlib.import_module("full_width_weights")
    base = recipe.ABOUT.build("segmenter")
    member = recipe.fold_start(base, 1, "axial", recipe.lessons("axial")[-1], None)
    member.train()(torch.rand(2, 3, 32, 32))
    torch.testing.assert_close(dict(member.named_buffers()), dict(base.named_buffers()))
