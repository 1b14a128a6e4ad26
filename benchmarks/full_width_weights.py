"""Make weights of the published size that really find the bulbs, for timing and for comparing with the peer.

Continues starter-0.1's networks on windows of the published size, briefly trains each fold and its attention,
exports the set padded with zeros, and imports that again as full_width.pt. OUT_DIR/narrow.pt has the same networks
without attention or padding. It is pruned in the same way, and is cheap enough for --exhaustive.

    python benchmarks/full_width_weights.py OUT_DIR HEAD_LABEL_MAPS
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from olfbulb.networks.views import VIEWS, View
from olfbulb.simulation.generate import HeadSource, label_maps, simulate
from olfbulb.training.loop.checkpoint import checkpoint_path, read_checkpoint
from olfbulb.training.recipes import starter
from olfbulb.weights import load_weights, published, save_weights
from olfbulb.weights.weight_set import member_name

WINDOW = published.SEGMENTER.window or 0
LOCALIZER_WINDOW = 128


def main(out: Path, heads: Path) -> None:
    starter.start_worker()
    source = HeadSource(label_maps(heads)[:16])
    simulate(out / "patch", "patch", 200, seed=2, heads=source, window=WINDOW)
    simulate(out / "coarse", "coarse", 50, seed=2, heads=source)
    first_set = load_weights("starter-0.1")
    narrow = first_set.described(
        name="wide-window",
        localizer=replace(first_set.about.localizer, window=published.LOCALIZER.window),
        segmenter=replace(first_set.about.segmenter, window=WINDOW),
        centred=False,
        mirrored=False,
    )
    cheap = narrow.described()

    def trained(stage: str, fold: int, view: View, start: Any, steps: int, **ids: Any) -> dict[str, Any]:
        folder, samples = out / f"{steps}_steps", out / ("coarse" if stage == "localizer" else "patch")
        own = {"samples_dir": samples, "window": WINDOW, "epochs": 1, "val_windows": 2, "about": narrow.about}
        own |= {"steps_per_epoch": steps, "batch_size": 6, "learning_rate": 2e-3, "phase#attention": False}
        own |= {"anywhere": 0.6, "optimizer#_target_": "olfbulb.training.loop.muon.Muon"}
        starter.train(folder, stage, fold, view, start_from=start, **own | ids)
        return read_checkpoint(checkpoint_path(folder, stage, fold, view))["network"]

    for view in VIEWS:
        name = member_name(1, view)
        wide = {"train#dataset#window": LOCALIZER_WINDOW, "batch_size": 4}
        localizer = trained("localizer", 0, view, first_set.localizers[name], 120, **wide)
        for weight_set in (narrow, cheap):
            weight_set.localizers[name].load_state_dict(localizer)
        base = first_set.segmenters[name]
        for key, parameter in base.named_parameters():
            if key.endswith("gamma"):
                parameter.data.zero_()
        base.load_state_dict(trained("segmenter", 0, view, base, 1200))
        for fold in range(1, 5):
            plain, full = (weight_set.segmenters[member_name(fold, view)] for weight_set in (cheap, narrow))
            plain.load_state_dict(trained("segmenter", fold, view, base, 40, learning_rate=1e-3))
            attending = {"batch_size": 2, "learning_rate": 1e-4, "phase#attention": True}
            full.load_state_dict(trained("segmenter", fold, view, plain, 2, **attending))

    save_weights(cheap, out / "narrow.pt")
    published.export_checkpoints(narrow, out / "published_layout")
    save_weights(published.import_checkpoints(out / "published_layout", unverified=True), out / "full_width.pt")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
