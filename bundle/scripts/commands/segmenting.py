"""`olfbulb segment` and `olfbulb report`."""

from __future__ import annotations

from pathlib import Path

from .running import run_config


def segment(
    *inputs: str,
    out: str,
    weights: str = "auto",
    centre: str | None = None,
    native: bool = False,
    exhaustive: bool = False,
    force: bool = False,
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
    tracking_uri: str | None = None,
) -> None:
    """Segment head MRI scans and report the bulbs' volumes in mm3.

    Args:
        inputs: NIfTI, MGZ or NRRD files, DICOM folders, folders of scans, globs, BIDS data sets, or CSV/TSV lists.
        out: the folder for the results. Run the same command again to resume.
        weights: auto (published when installed, else starter), starter, published, starter-t1w (for T1w scans),
            starter-0.2, starter-t1w-0.2 or starter-0.1 (those of earlier releases), or a weight set's path.
        centre: the point between the bulbs as X,Y,Z in RAS mm, or "middle". Skips the localizer.
        native: segment at the scan's own resolution, not at that of the weights.
        exhaustive: run every network on every slice, as the paper does.
        force: measure a scan that would be refused. Its numbers are flagged, and may be wrong.
        device: auto, cpu, cuda or mps. Add a colon and an index for a second GPU.
        threads: CPU threads per worker. By default the workers share the usable cores.
        workers: the number of processes on this machine.
        scheduler: the address of a Dask scheduler that runs the cases.
        overwrite: run finished cases again.
        data_dir: the folder that holds a list's scans. By default the list's own.
        series: the number or UID of the DICOM series to use. By default the one that best fits the weights.
        form: sform or qform, the one to believe when a NIfTI header's two disagree.
        fold: run only this fold (1 to 4) of the ensemble.
        save_members: also write each network's probabilities, as roi_members.nii.gz.
        published_table: also write obstats_table.csv, with the published tool's columns.
        tracking_uri: log the run to this MLflow server or database, such as sqlite:///mlflow.db.

    Example:
        olfbulb segment scans/ --out results --workers 4
        olfbulb segment T1w.nii.gz --weights starter-t1w --out results_t1w
    """
    run_config("inference.json", locals(), inputs="input", out="output_dir", data_dir="dataset_dir")


def report(folder: str) -> None:
    """Write all tables, report.html and methods.md again from the case folders.

    Use it after a kill, after merging runs, or after saving a corrected_labels.nii.gz from another program.

    Args:
        folder: the --out of earlier runs.

    Example:
        olfbulb report results
    """
    from ..study.tables.summaries import summarise

    summarise(Path(folder))
