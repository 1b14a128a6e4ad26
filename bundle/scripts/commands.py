"""What each `olfbulb` command does. The docstrings are its help, and the imports wait until a command runs."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from .errors import UsageError
from .paths import STARTER_WEIGHTS, published_weights


def _run(config: str, options: dict[str, Any], **config_ids: str) -> None:
    """Run a config with a command's options. `config_ids` renames those that the config calls otherwise."""
    from . import workflow

    workflow.resolve(workflow.load(config, **{config_ids.get(key, key): v for key, v in options.items()}), "run")


def segment(
    *inputs: str,
    out: str,
    weights: str = "auto",
    centre: str | None = None,
    native: bool = False,
    exhaustive: bool = False,
    device: str = "auto",
    threads: int | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    data_dir: str | None = None,
    series: str | None = None,
    form: str | None = None,
    fold: int | None = None,
    save_members: bool = False,
    published_table: bool = False,
) -> None:
    """Segment T2-weighted scans and report the bulbs' volumes in mm3.

    Args:
        inputs: NIfTI, MGZ or NRRD files, DICOM folders, folders of scans, globs, BIDS data sets, or CSV/TSV lists.
        out: the folder for the results. Run the same command again to resume.
        weights: auto (published when installed, else starter), starter, published, or a weight set's path.
        centre: the point between the bulbs as X,Y,Z in RAS mm, or "middle". Skips the localizer.
        native: segment at the scan's own resolution, not at the weights' 0.8 mm.
        exhaustive: run every network on every slice, as the paper does.
        device: auto, cpu, cuda or mps. Add a colon and an index for a second GPU.
        threads: CPU threads per worker. By default the workers share the usable cores.
        workers: the number of processes on this machine.
        scheduler: the address of a Dask scheduler that runs the cases.
        overwrite: run finished cases again.
        data_dir: the folder that holds a list's scans. By default the list's own.
        series: the number or UID of the DICOM series to use. By default the best T2w series.
        form: sform or qform, the one to believe when a NIfTI header's two disagree.
        fold: run only this fold (1 to 4) of the ensemble.
        save_members: also write each network's probabilities, as roi_members.nii.gz.
        published_table: also write obstats_table.csv, with the published tool's columns.
    """
    _run("inference.json", locals(), inputs="input", out="output_dir", data_dir="dataset_dir")


def report(folder: str) -> None:
    """Write volumes.csv and report.html again from the case folders, as after a kill or after merging runs.

    Args:
        folder: the --out of earlier runs.
    """
    from .writing.report import write_report
    from .writing.result import read_results
    from .writing.tables import write_volumes

    records = read_results(Path(folder))
    if not records:
        raise UsageError(f"{folder}: holds no case folders with a result.json")
    sets = {(r["weights"]["name"], r["weights"]["sha256"][:12], r["settings"].get("fold")) for r in records}
    if len(sets) > 1:
        names = ", ".join(sorted(f"{name} ({sha256}, fold {fold or 'all'})" for name, sha256, fold in sets))
        raise UsageError(f"{folder}: its cases come from several weight sets: {names}; segment them again with one")
    write_volumes(Path(folder), records)
    print(f"Report: {write_report(Path(folder), records)}")


def simulate(
    *,
    out: str,
    count: int = 1,
    seed: int = 0,
    kind: str = "head",
    spacing: float | None = None,
    heads: str | None = None,
    template: str | None = None,
) -> None:
    """Write simulated T2w images with bulb labels.

    Args:
        out: the folder for images/, labels/ and dataset.json.
        count: the number of images.
        seed: the same seed gives the same images.
        kind: head (a whole scan), patch (to train a segmenter) or coarse (to train a localizer).
        spacing: the voxel size in mm. By default 0.8, or 1.6 for coarse.
        heads: a head label map in SynthSeg's numbering, or a folder of them. By default a procedural head.
        template: a T2w template in MNI space, used for a tenth of the images.
    """
    from .simulation import generate

    if count < 1 or seed < 0:
        raise UsageError(f"--count must be at least 1 and --seed at least 0, got {count} and {seed}")
    source = generate.HeadSource(
        generate.label_maps(Path(heads) if heads else None), Path(template) if template else None
    )
    generate.simulate(Path(out), kind, count, seed, source, spacing)
    print(f"Simulated images: {Path(out) / 'images'}\nTrue volumes: {Path(out) / 'dataset.json'}")


def train(
    data: str,
    *,
    out: str,
    stage: str = "segmenter",
    fold: int = 1,
    view: str = "coronal",
    epochs: int = 20,
    device: str = "auto",
    threads: int | None = None,
) -> None:
    """Train one network on simulated samples. Run the same command again to resume.

    Args:
        data: the --out of `olfbulb simulate --kind patch` (segmenter) or `--kind coarse` (localizer).
        out: the folder for the checkpoint and the MLflow database.
        stage: localizer or segmenter.
        fold: the fold (1 to 4) to leave out, or 0 for none.
        view: axial, coronal or sagittal.
        epochs: the number of epochs, each 100 steps of 16 slices.
        device: auto, cpu, cuda or mps.
        threads: the number of CPU threads.
    """
    _run("train.json", locals(), data="dataset_dir", out="output_dir")


def fetch_weights(*, url: str | None = None) -> None:
    """Download and install the published weights of Estrada et al. 2021.

    Args:
        url: a mirror that holds LocModels/ and SegModels/. The hashes are checked all the same.
    """
    from .weights import download

    print(f"Installed: {download.fetch(url or download.BASE_URL)}")


def list_weights() -> None:
    """Show the installed weight sets, and which one --weights auto takes."""
    from .weights.store import load_weights, weights_path

    for name, path in (("published", published_weights()), ("starter", STARTER_WEIGHTS)):
        if path.is_file():
            weights = load_weights(path)
            print(f"{name:10} {weights.sha256[:12]}  {path}{'  (auto)' if path == weights_path('auto') else ''}")
        else:
            print(f"{name:10} not installed: run `olfbulb weights fetch`")


def import_weights(folder: str, *, out: str | None = None, unverified: bool = False) -> None:
    """Convert checkpoints in the published layout to a weight set.

    Args:
        folder: a clone of Deep-MI/olf-bulb-segmentation, with LocModels/ and SegModels/.
        out: the file to write. By default the set is installed as "published".
        unverified: accept files whose hashes are not the published ones. Needs --out.
    """
    from .weights.published import import_checkpoints
    from .weights.store import save_weights

    weights = import_checkpoints(Path(folder), unverified)
    target = Path(out) if out else published_weights()
    if weights.about.name != "published" and target.resolve() == published_weights().resolve():
        raise UsageError(f"{folder}: unverified weights cannot be installed as published; give --out PATH")
    target = target / "model.pt" if target.is_dir() else target
    save_weights(weights, target)
    print(f"Wrote {weights.about.name}: {target}")


def export_weights(weights: str, *, out: str) -> None:
    """Write a weight set in the published layout, padded with zeros to the published size.

    Args:
        weights: starter, published, or a weight set's path.
        out: the folder for LocModels/ and SegModels/.
    """
    from .weights.published import export_checkpoints
    from .weights.store import load_weights

    export_checkpoints(load_weights(weights), Path(out))
    print(f"Wrote {out}")


COMMANDS = {
    "segment": segment,
    "report": report,
    "weights": {"fetch": fetch_weights, "list": list_weights, "import": import_weights, "export": export_weights},
    "simulate": simulate,
    "train": train,
}
