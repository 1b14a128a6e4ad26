"""`olfbulb train` and `olfbulb finetune`. They differ in their config, and share most options."""

from __future__ import annotations

from typing import Any

from .running import overlays, run_config

SHARED_OPTIONS = """
        data: labelled scans, as a list with `image` and `label` columns, a Decathlon dataset.json or a BIDS data set.
        out: the folder for model.pt, checkpoints, the MLflow database and the evaluation.
        name: the set's name in results. By default the name of --out.
        label_dir: a folder of label files named like the scans, or the results of `olfbulb segment`.
        test: labelled scans to test on.
        test_share: without --test, the share of subjects to hold out (0 to 0.5).
        pretrain: scans with automatic labels, to train on first.
        pretrain_label_dir: the folder of those labels.
        spacing: the voxel size to work at, in mm.
        folds: the number of folds.
        epochs: the number of epochs for each network.
        steps_per_epoch: batches per epoch. By default it grows with the number of scans.
        batch_size: slices or patches per step, over all processes.
        learning_rate: the optimiser's highest rate.
        simulated_share: the share of slices (0 to 1) drawn from simulated bulbs, against forgetting.
        allow_empty: accept masks with no label, for subjects without bulbs.
        only: train only the networks that match, such as "segmenter_fold2_*". The last job assembles the set.
        recipe: other systems, joined by commas, from comparison, unet, quicknat, fastsurfer, unet_3d, fastsurfer_3d,
            error_correction, hippocampus, sau_net and cerebrum_7t.
        config: a JSON overlay of your own, for any other id of train.json.
        seed: decides the folds, the first weights and the augmentation.
        device: auto, cpu, cuda or mps.
        threads: the number of CPU threads.
        tracking_uri: an MLflow server or database. By default mlflow.db in --out.
"""


def _run(base: list[str], options: dict[str, Any]) -> None:
    files = [*base, *overlays(options.pop("recipe"), options.pop("small", False), options.pop("config"))]
    run_config(files, options, data="dataset_dir", out="output_dir", test="test_dir", pretrain="pretrain_dir")


def train(
    data: str,
    *,
    out: str,
    small: bool = False,
    localizer_weights: str | None = None,
    name: str | None = None,
    label_dir: str | None = None,
    test: str | None = None,
    test_share: float | None = None,
    pretrain: str | None = None,
    pretrain_label_dir: str | None = None,
    spacing: float | None = None,
    folds: int | None = None,
    epochs: int | None = None,
    steps_per_epoch: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    simulated_share: float | None = None,
    allow_empty: bool = False,
    only: str | None = None,
    recipe: str | None = None,
    config: str | None = None,
    seed: int | None = None,
    device: str = "auto",
    threads: int | None = None,
    tracking_uri: str | None = None,
) -> None:
    """Train all networks of a weight set from scratch. Run the same command again to resume.

    Args:
        small: narrow networks and a short schedule, for a CPU. By default the paper's sizes, which need a GPU.
        localizer_weights: keep the localizer of this set (starter, published or a path), and train only the rest."""
    _run(["train.json"], dict(locals()))


def finetune(
    data: str,
    *,
    out: str,
    weights: str = "auto",
    train_localizer: bool = False,
    name: str | None = None,
    label_dir: str | None = None,
    test: str | None = None,
    test_share: float | None = None,
    pretrain: str | None = None,
    pretrain_label_dir: str | None = None,
    spacing: float | None = None,
    folds: int | None = None,
    epochs: int | None = None,
    steps_per_epoch: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    simulated_share: float | None = None,
    allow_empty: bool = False,
    only: str | None = None,
    recipe: str | None = None,
    config: str | None = None,
    seed: int | None = None,
    device: str = "auto",
    threads: int | None = None,
    tracking_uri: str | None = None,
) -> None:
    """Adapt a weight set to a site or a spacing, and test it before and after. Run the same command again to resume.

    Args:
        weights: the set to start from. auto (published when installed, else starter), starter, published or a path.
        train_localizer: adapt the localizer too."""
    _run(["train.json", "finetune.json"], dict(locals()))


for _command in (train, finetune):
    _command.__doc__ = f"{_command.__doc__}{SHARED_OPTIONS}"
