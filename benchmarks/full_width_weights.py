"""Make stand-ins for the published weights: of their size, trained, and with attention as strong as theirs.

    python benchmarks/full_width_weights.py OUT_DIR HEAD_LABEL_MAPS GAMMAS_JSON

The segmenters continue the network of paper_network.py, on windows of the published size. GAMMAS_JSON holds the nine
attention strengths of each published segmenter, and each stand-in trains with its own held fixed. The localizers are
starter-0.1's, trained briefly on wide slices and padded with zeros. The result is OUT_DIR/full_width.pt.
"""

import json
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import paper_network
from olfbulb.networks.attention import SelfAttention
from olfbulb.networks.views import VIEWS, View
from olfbulb.simulation.generate import HeadSource, label_maps, simulate
from olfbulb.training import build_network
from olfbulb.training.loop.checkpoint import checkpoint_path, read_checkpoint
from olfbulb.training.recipes import starter
from olfbulb.weights import WeightSet, load_weights, published, save_weights
from olfbulb.weights.weight_set import member_name
from torch import nn

WINDOW, LOCALIZER_WINDOW = published.SEGMENTER.window or 0, 128
# A step with all keys would take ten times as long.
KEYS_ACROSS = 16
FIRST_STEPS = {"axial": 400, "coronal": 400, "sagittal": 1200}
WIDE = {"window": WINDOW, "keys_across": KEYS_ACROSS, "batch_size": 4, "anywhere": 0.5, "shift": 0.1}
# Four slices give unsteady statistics, so the batch norms keep theirs once they have met wide windows.
STEADY = {**WIDE, "keep_norms": True, "anywhere": 0.3}
QUICKER = {name: starter.SEGMENTER_IDS[name] for name in ("train#inferer#_target_", "optimizer#_target_")}
FIRST = load_weights("starter-0.1")
ABOUT = replace(paper_network.ABOUT, localizer=replace(FIRST.about.localizer, window=published.LOCALIZER.window))

# A training: the folder of its samples, its steps, and its own config ids.
Lesson = tuple[str, int, dict[str, Any]]
# For each view's segmenter. The last is for each of its folds.
Lessons = dict[View, list[Lesson]]
# The nine attention strengths of each published segmenter, by its name.
Gammas = dict[str, list[float]]


def lessons(view: View) -> list[Lesson]:
    return [
        ("small", FIRST_STEPS[view], {"window": 32, "keys_across": 8, "batch_size": 8}),
        ("wide", 60, WIDE),
        ("wide", 460, {**STEADY, "learning_rate": 1e-3}),
        ("wide", 40, {**STEADY, "learning_rate": 3e-4}),
    ]


def set_gammas(network: nn.Module, gammas: list[float]) -> None:
    """Hold them fixed. Where one changes its sign, so do the values, and the layer goes on doing what it has learnt."""
    layers = [module for module in network.modules() if isinstance(module, SelfAttention)]
    for layer, gamma in zip(layers, gammas, strict=True):
        if layer.gamma.item() * gamma < 0:
            for parameter in layer.value_conv.parameters():
                parameter.data.neg_()
        layer.gamma.requires_grad_(False).fill_(gamma)


def fold_start(base: nn.Module, fold: int, view: View, lesson: Lesson, gammas: Gammas | None) -> nn.Module:
    """This takes the place of the config's `member`, so it must follow the lesson's ids itself."""
    *_, ids = lesson
    member = build_network(ABOUT, "segmenter", base, keys_across=ids["keys_across"], keep_norms=ids["keep_norms"])
    if gammas:
        (own,) = (each for name, each in gammas.items() if name.endswith(f"_{fold}_AttFastSurferCNN_{view}"))
        set_gammas(member, own)
    return member


def train(out: Path, network: nn.Module, stage: str, fold: int, view: View, lesson: Lesson, **more: Any) -> None:
    data, steps, ids = lesson
    folder = out / f"{data}_{steps}_steps"
    own = {"samples_dir": out / data, "about": ABOUT, "start_from": network, "val_windows": 32, **QUICKER}
    own |= {"epochs": steps // 20, "steps_per_epoch": 20, "learning_rate": 2e-3, "val_interval": steps // 20}
    starter.train(folder, stage, fold, view, **own | ids | more)
    network.load_state_dict(read_checkpoint(checkpoint_path(folder, stage, fold, view))["network"])


def of_view(out: Path, paper: Path, lessons: Lessons, gammas: Gammas | None, view: View) -> dict[str, Any]:
    """That view's part of the set's state. Without `gammas`, the segmenters keep the strengths they have learnt."""
    weights = WeightSet(ABOUT)
    localizer = weights.localizers[member_name(1, view)]
    localizer.load_state_dict(FIRST.localizers[member_name(1, view)].state_dict())
    whole = {"train#dataset#window": LOCALIZER_WINDOW, "batch_size": 4, "anywhere": 0.6}
    train(out, localizer, "localizer", 0, view, ("coarse", 120, whole))

    (base := ABOUT.build("segmenter")).load_state_dict(read_checkpoint(paper)["network"])
    *shared, last = lessons[view]
    for lesson in shared:
        train(out, base, "segmenter", 0, view, lesson)
    for fold in range(1, published.SEGMENTER.folds + 1):
        network = weights.segmenters[member_name(fold, view)]
        train(out, network, "segmenter", fold, view, last, member=fold_start(base, fold, view, last, gammas))
    return {name: tensor for name, tensor in weights.state_dict().items() if f"_{view}." in name}


def training_heads(heads: Path) -> HeadSource:
    return HeadSource(label_maps(heads)[: -starter.HELD_OUT_MAPS], procedural_share=0.3)


def make_set(out: Path, paper: Path, source: HeadSource, lessons: Lessons, gammas: Gammas | None = None) -> None:
    simulate(out / "coarse", "coarse", 50, seed=2, heads=source)
    weights = WeightSet(ABOUT)
    with ProcessPoolExecutor(len(VIEWS), multiprocessing.get_context("spawn"), starter.start_worker) as pool:
        for part in pool.map(partial(of_view, out, paper, lessons, gammas), reversed(VIEWS)):
            weights.load_state_dict(weights.state_dict() | part)
    published.export_checkpoints(weights.eval(), out / "published_layout")
    save_weights(published.import_checkpoints(out / "published_layout", unverified=True), out / "full_width.pt")


def main(out: Path, heads: Path, gammas_file: Path) -> None:
    starter.start_worker()
    paper, source = paper_network.trained(out, heads)[-1], training_heads(heads)
    simulate(out / "wide", "patch", 300, seed=2, heads=source, window=WINDOW)
    make_set(out, paper, source, {view: lessons(view) for view in VIEWS}, json.loads(gammas_file.read_text()))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
