"""Make weights of the published size that really find the bulbs, for timing and for comparing with the peer.

Continues the starter's checkpoints on the published 96×96 window, briefly trains attention for each fold,
exports the set padded with zeros, and imports that again.

    python benchmarks/full_width_weights.py STARTER_WORK_DIR OUT_DIR HEAD_LABEL_MAPS
"""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

from olfbulb.networks.views import VIEWS
from olfbulb.simulation.generate import HeadSource, label_maps, simulate
from olfbulb.training import starter
from olfbulb.training.checkpoint import checkpoint_path
from olfbulb.weights import Description, published, save_weights

WINDOW = published.SEGMENTER.window or 0


def main(work: Path, out: Path, heads: Path) -> None:
    simulate(out / "patch", "patch", 140, seed=2, heads=HeadSource(label_maps(heads)[:6]), window=WINDOW)
    for view in VIEWS:
        shutil.copy(checkpoint_path(work, "localizer", 0, view), out)
        shared = {"stage": "segmenter", "view": view, "samples_dir": out / "patch", "window": WINDOW}
        shared |= {"epochs": 1, "val_windows": 2}
        base = checkpoint_path(work, "segmenter", 0, view)
        long_run = {"steps_per_epoch": 500, "batch_size": 6, "learning_rate": 2e-3}
        long_run |= {"phase#attention": False, "anywhere": 0.6}
        starter.train(out, fold=0, start_from=base, **long_run, **shared)
        base = checkpoint_path(out, "segmenter", 0, view)
        for fold in range(1, 5):
            starter.train(
                out, fold=fold, start_from=base, steps_per_epoch=2, batch_size=2, learning_rate=1e-3, **shared
            )

    localizer = replace(starter.LOCALIZER, window=published.LOCALIZER.window)
    narrow = starter.assemble(out, Description("wide-window", localizer, replace(starter.SEGMENTER, window=WINDOW)))
    published.export_checkpoints(narrow, out / "published_layout")
    save_weights(published.import_checkpoints(out / "published_layout", unverified=True), out / "full_width.pt")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
