"""Run one case and put its folder in place, or find that this is done already."""

from __future__ import annotations

import logging
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from monai.transforms import Compose

from ..atomic import flush
from ..errors import CaseError, root_cause
from ..pipeline import Pipeline, plain_arguments
from ..workflow import as_path
from ..writing.result import (
    FORMAT_VERSION,
    RESULT_FILE,
    VERSIONS,
    Record,
    failed_fields,
    measured_fields,
    read_result,
    write_result,
)
from .case import Case

STAGING = ".partial"

logger = logging.getLogger(__name__)


@dataclass
class CaseRunner:
    """`settings` are recorded beside the arguments of every step. With `overwrite`, finished cases run again."""

    pipeline: Pipeline
    writers: Compose
    output_dir: Path
    settings: Record
    overwrite: bool = False

    def __post_init__(self) -> None:
        self.output_dir = as_path(self.output_dir).absolute()

    @property
    def weights(self) -> Record:
        return {"name": self.pipeline.network.about.name, "sha256": self.pipeline.network.sha256}

    def __call__(self, case: Case) -> Record:
        """Never raises for a bad scan. `reused` marks a result that was already there."""
        record = self._heading(case)
        if not self.overwrite and (earlier := self._finished(record)):
            return {**earlier, "case": case.name, "input": record["input"], "reused": True}

        def segment(folder: Path) -> Record:
            data = self.pipeline({"image": case.source, "centre": case.centre})
            self.writers({**data, "folder": folder})
            return {**record, **measured_fields(data)}

        try:
            return self._store(case, segment)
        except Exception as error:  # one scan fails alone, whatever the cause
            cause = root_cause(error)
        if isinstance(cause, CaseError):
            return self.fail(case, str(cause), cause.flags, record)
        if isinstance(cause, OSError):
            # Leave the folder as it is: the scan is not at fault.
            return {**record, **failed_fields(f"{case.path}: its results cannot be written: {cause}")}
        logger.debug("%s failed", case.path, exc_info=cause)
        return self.fail(case, f"unexpected {type(cause).__name__}: {cause}", record=record)

    def fail(self, case: Case, cause: str, flags: dict[str, str] | None = None, record: Record | None = None) -> Record:
        failed = {**(record or self._heading(case)), **failed_fields(f"{case.path}: {cause}", flags)}
        try:
            return self._store(case, lambda folder: failed)
        except OSError:
            return failed

    def _heading(self, case: Case) -> Record:
        steps = {**self.pipeline.settings(), **plain_arguments(list(self.writers.transforms))}
        centre = case.centre or steps.get("LocateRegiond", {}).get("centre")
        return {
            "format_version": FORMAT_VERSION,
            "case": case.name,
            "input": {
                "path": str(case.path),
                "sha256": case.sha256(),
                "study": case.study,
                "bids_root": str(case.bids_root) if case.bids_root else None,
            },
            "weights": self.weights,
            "settings": {
                **self.settings,
                "centre": list(centre) if isinstance(centre, tuple) else centre,
                "steps": steps,
            },
            "versions": VERSIONS,
        }

    def _finished(self, record: Record) -> Record | None:
        folder = self.output_dir / record["case"]
        earlier = read_result(folder)
        if earlier is None or earlier["status"] != "ok":
            return None
        for what, same in (
            ("input", earlier["input"]["sha256"] == record["input"]["sha256"]),
            ("weights", earlier["weights"] == record["weights"]),
            ("settings", earlier["settings"] == record["settings"]),
            ("release", earlier["versions"]["olfbulb"] == record["versions"]["olfbulb"]),
            ("files", earlier["files"].items() <= _sizes(folder).items()),
        ):
            if not same:
                logger.info("%s: running again, because its %s changed", record["case"], what)
                return None
        return earlier

    def _store(self, case: Case, fill: Callable[[Path], Record]) -> Record:
        """Fill a folder aside, then swap it in. Files that the user put into the old one are kept."""
        final = self.output_dir / case.name
        (self.output_dir / STAGING).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self.output_dir / STAGING) as staging:
            new = Path(staging, "new")
            new.mkdir()
            record = {**fill(new), "files": _sizes(new)}
            write_result(new, record)
            for path in new.iterdir():
                flush(path)
            if final.exists():
                ours = {RESULT_FILE, *record["files"], *(read_result(final) or {}).get("files", ())}
                for path in final.iterdir():
                    if path.name not in ours:
                        (shutil.copytree if path.is_dir() else shutil.copy2)(path, new / path.name)
                final.rename(Path(staging, "old"))
            new.rename(final)
        return record


def _sizes(folder: Path) -> dict[str, int]:
    return {path.name: path.stat().st_size for path in sorted(folder.iterdir()) if path.is_file()}
