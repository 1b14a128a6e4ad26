"""`olfbulb bids`: the call that all BIDS Apps share."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import UsageError
from .spellings import also_spelt

if TYPE_CHECKING:
    from ..study.cases.case import Case

# A job keeps a file open for each of its sessions. One with more of them takes the whole folder.
MOST_JOB_LOCKS = 200
# The options that inference.json takes as they are.
CONFIG_IDS = {"weights", "native", "exhaustive", "force", "device", "threads", "workers", "overwrite", "form"}
CONFIG_IDS |= {"published_table"}
# As other BIDS Apps spell them. Hyphens and underscores are the same.
SPELLINGS = {
    "participant_label": "participant_labels subject_label",
    "session_label": "session_labels session_id",
    "bids_filter_file": "bids_filters",
    "n_cpus": "nprocs n_procs ncpus nthreads n_threads cores",
    "threads": "omp_nthreads",
    "mem": "mem_mb mem_gb memory memory_gb",
    "work_dir": "w workdir working_dir",
    "skip_bids_validator": "skip_bids_validation",
    "native": "n",
    "bids_dir": "b",
}

logger = logging.getLogger(__name__)


@also_spelt(**SPELLINGS)
def bids(
    bids_dir: str,
    out: str,
    level: str,
    *,
    participant_label: list[str] | None = None,
    weights: str = "auto",
    native: bool = False,
    exhaustive: bool = False,
    force: bool = False,
    device: str = "auto",
    threads: int | None = None,
    workers: int = 1,
    overwrite: bool = False,
    form: str | None = None,
    published_table: bool = False,
    session_label: list[str] | None = None,
    bids_filter_file: str | None = None,
    n_cpus: int | None = None,
    mem: str | None = None,
    work_dir: str | None = None,
    skip_bids_validator: bool = False,
) -> None:
    """Run as a BIDS App. Jobs for different participants or sessions may write to one folder at once.

    Args:
        bids_dir: the BIDS data set.
        out: the folder for the results. The BIDS derivative is its subfolder bids.
        level: participant segments the scans. group writes the final tables, and names the scans that have no result.
        participant_label: the participants to segment, or for group to check, with or without "sub-". By default all.
        weights: auto, starter, published, starter-t1w (takes the T1w scans), a weight set's path, or an earlier
            release's set, such as starter-0.2.
        native: segment at the scan's own resolution, not at that of the weights.
        exhaustive: run every network on every slice, as the paper does.
        force: measure a scan that would be refused. Its numbers are flagged, and may be wrong.
        device: auto, cpu, cuda or mps.
        threads: CPU threads per worker. By default the workers share the usable cores.
        workers: the number of processes in this job.
        overwrite: run finished cases again.
        form: sform or qform, the one to believe when a NIfTI header's two disagree.
        published_table: also write obstats_table.csv, with the published tool's columns.
        session_label: only these sessions, with or without "ses-". Also --session-id.
        bids_filter_file: a JSON file that chooses images by their entities, as {"t2w": {"reconstruction": "norm"}}.
        n_cpus: the CPUs that the workers share. Also --nprocs or --nthreads. --omp-nthreads means --threads.
        mem: has no effect, since only --workers changes the memory needed. Also --mem-mb or --mem-gb.
        work_dir: has no effect, since no work folder is needed. Also -w.
        skip_bids_validator: has no effect, since the validator is never run. Also --skip-bids-validation.

    Example:
        olfbulb bids study results participant --participant-label 01 02
        olfbulb bids study results group
    """
    options = {name: value for name, value in dict(locals()).items() if name in CONFIG_IDS and value is not None}
    root, folder = Path(bids_dir).expanduser(), Path(out).expanduser()
    if level not in ("participant", "group"):
        raise UsageError(f"the level must be participant or group, got {level!r}")
    if not (root / "dataset_description.json").is_file():
        raise UsageError(f"{root}: is not a BIDS data set: it holds no dataset_description.json")
    if folder.resolve() == root.resolve():
        raise UsageError(f"{folder}: is the data set itself; choose another folder, such as {root}/derivatives/olfbulb")
    if n_cpus is not None:
        if n_cpus < max(workers, 1):
            raise UsageError(f"--n-cpus must be at least {max(workers, 1)}, one for each worker, got {n_cpus}")
        share = n_cpus // max(workers, 1)
        options["threads"] = share if threads is None else min(threads, share)
    parts = _sessions(root, _participants(root, participant_label or []), session_label or [])
    chosen = partial(_cases, parts or [root], folder, Path(bids_filter_file).expanduser() if bids_filter_file else None)
    if level == "participant":
        _segment(parts, chosen, folder, options)
    else:
        _gather(root, chosen, folder, published_table)


def _names(entity: str, labels: list[str]) -> list[str]:
    words = (label for text in labels for label in re.split(r"[,\s]+", text))
    return list(dict.fromkeys(f"{entity}-{label.removeprefix(f'{entity}-')}" for label in words))


def _participants(root: Path, labels: list[str]) -> list[Path]:
    present, names = {path.name: path for path in root.glob("sub-*") if path.is_dir()}, _names("sub", labels)
    if unknown := [name for name in names if name not in present]:
        raise UsageError(f"{root}: holds no participant {', '.join(unknown)}")
    return [present[name] for name in names]


def _sessions(root: Path, participants: list[Path], labels: list[str]) -> list[Path]:
    """The folders of these sessions, or without labels the participants' own."""
    if not (names := _names("ses", labels)):
        return participants
    people = participants or sorted(root.glob("sub-*/"))
    found = [path for person in people for path in sorted(person.glob("ses-*/")) if path.name in names]
    # One participant may have missed a session. A label that nobody has is a slip.
    unknown = [name for name in names if name not in {path.name for path in found}]
    if not found or (unknown and not participants):
        raise UsageError(
            f"{root}: holds no session {', '.join(unknown)}{' of these participants' * bool(participants)}"
        )
    if without := sorted({person.name for person in people} - {path.parent.name for path in found}):
        logger.warning("left out, because they have no session %s: %s", " or ".join(names), ", ".join(without))
    return found


def _cases(sources: list[Path], folder: Path, filter_file: Path | None, contrast: str) -> list[Case]:
    from ..study.cases.bids_filter import read_filter
    from ..study.cases.discover import find_cases

    cases = find_cases(sources, None, folder, contrast)
    if filter_file is None:
        return cases
    passes = read_filter(filter_file, contrast)
    # A subject with no image at all keeps its failed row.
    kept = [case for case in cases if case.refusal or passes(case.path)]
    if not kept:
        raise UsageError(f"{filter_file}: no {contrast} image passes it; there are such as {cases[0].path.name}")
    before, after = ({case.path.name.split("_")[0] for case in each} for each in (cases, kept))
    if before - after:
        logger.warning("%s: no image passes it for %s", filter_file, ", ".join(sorted(before - after)))
    return kept


def _segment(parts: list[Path], chosen: Callable[[str], list[Case]], folder: Path, options: dict[str, Any]) -> None:
    from .. import workflow
    from ..study.layout import job_lock
    from ..workflow.overrides import literal

    # A job holds sessions where there are any, so that each of a participant's may have a job of its own.
    units = [unit for part in parts for unit in sorted(part.glob("ses-*/")) or [part]]
    names = [f"{unit.parent.name}_{unit.name}" if unit.name.startswith("ses-") else unit.name for unit in units]
    shared = 0 < len(names) <= MOST_JOB_LOCKS
    job = workflow.load("inference.json", output_dir=folder, **{"evaluator#shared": shared}, **options)
    job.parser["cases"] = literal(chosen(workflow.resolve(job, "about").contrast))
    workflow.resolve(job, "evaluator")  # a wrong call ends here, before anything is written
    with ExitStack() as held:
        for name in names * shared:
            held.enter_context(job_lock(folder, name))
        workflow.resolve(job, "run")


def _gather(root: Path, chosen: Callable[[str], list[Case]], folder: Path, published_table: bool) -> None:
    from ..study.layout import DERIVATIVE, writing_to
    from ..study.records import contrast_of, read_results
    from ..study.tables.bids import write_derivative
    from ..study.tables.summaries import summarise

    if not read_results(folder):
        raise UsageError(f"{folder}: holds no results; run the participant level first")
    with writing_to(folder):
        records = summarise(folder, published_table=published_table)
        # Jobs may have read copies of the data set, which are gone now.
        if {record["input"].get("bids_root") for record in records} - {None, str(root.absolute())} and (
            folder / DERIVATIVE
        ).is_dir():
            write_derivative(folder, records, raw=root)
    done = {record["case"] for record in records}
    if missing := [case.name for case in chosen(contrast_of(records[0])) if case.name not in done]:
        logger.warning("not in the tables, because the participant level has not run them: %s", ", ".join(missing))
