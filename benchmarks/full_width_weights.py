"""Make weights of the published size that really find the bulbs, for timing and for comparing with the peer.

Continues starter-0.1's segmenters on the published 96×96 window, briefly trains attention for each fold,
exports the set padded with zeros, and imports that again as full_width.pt. OUT_DIR/narrow.pt has one fold of
the same networks, without attention or padding. It is pruned in the same way, and is cheap enough for --exhaustive.

    python benchmarks/full_width_weights.py OUT_DIR HEAD_LABEL_MAPS
"""

import sys
from dataclasses import replace
from pathlib import Path

from olfbulb.networks.views import VIEWS
from olfbulb.simulation.generate import HeadSource, label_maps, simulate
from olfbulb.training.loop.checkpoint import checkpoint_path, read_checkpoint
from olfbulb.training.recipes import starter
from olfbulb.weights import load_weights, published, save_weights
from olfbulb.weights.weight_set import member_name

WINDOW = published.SEGMENTER.window or 0


def main(out: Path, heads: Path) -> None:
    simulate(out / "patch", "patch", 80, seed=2, heads=HeadSource(label_maps(heads)[:3]), window=WINDOW)
    first_set = load_weights("starter-0.1")
    narrow = first_set.described(
        name="wide-window",
        localizer=replace(first_set.about.localizer, window=published.LOCALIZER.window),
        segmenter=replace(first_set.about.segmenter, window=WINDOW),
        centred=False,
        mirrored=False,
    )
    cheap = narrow.described(segmenter=replace(narrow.about.segmenter, folds=1))
    for view in VIEWS:
        shared = {"stage": "segmenter", "view": view, "samples_dir": out / "patch", "window": WINDOW}
        shared |= {"epochs": 1, "val_windows": 2, "about": narrow.about}
        first = narrow.segmenters[member_name(1, view)]
        for name, parameter in first.named_parameters():
            if name.endswith("gamma"):
                parameter.data.zero_()
        long_run = {"steps_per_epoch": 300, "batch_size": 6, "learning_rate": 2e-3}
        long_run |= {"phase#attention": False, "anywhere": 0.6}
        starter.train(out, fold=0, start_from=first, **long_run, **shared)
        base = checkpoint_path(out, "segmenter", 0, view)
        cheap.segmenters[member_name(1, view)].load_state_dict(read_checkpoint(base)["network"])
        for fold in range(1, 5):
            starter.train(
                out, fold=fold, start_from=base, steps_per_epoch=2, batch_size=2, learning_rate=1e-3, **shared
            )
            trained = read_checkpoint(checkpoint_path(out, "segmenter", fold, view))["network"]
            narrow.segmenters[member_name(fold, view)].load_state_dict(trained)

    save_weights(cheap, out / "narrow.pt")
    published.export_checkpoints(narrow, out / "published_layout")
    save_weights(published.import_checkpoints(out / "published_layout", unverified=True), out / "full_width.pt")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
