"""`olfbulb evaluate`."""

from __future__ import annotations

from .running import overlays, run_config
from .spellings import also_spelt


@also_spelt(threads="t")
def evaluate(
    reference: str,
    *others: str,
    out: str = "evaluation",
    weights: str | None = None,
    label_dir: str | None = None,
    rescans: bool = False,
    covariates: str | None = None,
    ignore_other_labels: bool = False,
    config: str | None = None,
    device: str = "auto",
    threads: int | None = None,
    workers: int = 1,
    tracking_uri: str | None = None,
    automatic: bool = False,
    terms: str | None = None,
    time: str | None = None,
) -> None:
    """Score weight sets, raters or methods against reference labels, or analyse groups, visits or rescans.

    Reviewed results count with their corrections, and without their rejected cases. Given alone, they show how far
    the review moved the automatic masks.

    Args:
        reference: labelled scans (a list, a Decathlon dataset.json or BIDS), a folder of label files, or results.
        others: folders of label files, or results of `olfbulb segment`. Cases are paired by name. Folders that
            share no case, such as one for each visit, make one study.
        out: the folder for the tables and evaluation.html. Distances are in mm and volumes in mm3.
        weights: weight sets to run on the reference's scans and score, joined by commas. Each is a path, or a name
            such as starter, starter-0.2 or published.
        label_dir: the folder that holds the reference scans' label files.
        rescans: each person's further scans, in this folder or the others, are rescans. Gives ICC, CV, Bland-Altman
            limits and the smallest change that exceeds their noise.
        covariates: a table with case or subject, and any of session, date, age, sex and etiv. Fits volume ~ age + sex +
            eTIV, and with several visits a mixed model with time.
        ignore_other_labels: take label values that are not scored for background, as in a whole-brain map.
        config: a JSON overlay of your own, for any other id of evaluate.json.
        device: auto, cpu, cuda or mps.
        threads: CPU threads per worker.
        workers: the number of processes that segment.
        tracking_uri: log the scores to this MLflow server or database.
        automatic: take results as they were segmented, whatever a reviewer did.
        terms: further columns of the table for the model, joined by commas. With visits, each also meets time.
        time: years or session. By default years, if dates or ages give them for all visits.

    Example:
        olfbulb evaluate labelled.csv --weights starter,site --out evaluation
        olfbulb evaluate results --covariates participants.tsv --terms group --out effects
    """
    options = {**locals(), "weights": weights.split(",") if weights else None}
    files = ["evaluate.json", *overlays(None, False, options.pop("config"))]
    run_config(files, options, reference="dataset_dir", out="output_dir")
