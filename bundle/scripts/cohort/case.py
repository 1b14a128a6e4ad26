"""One scan to segment."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from ..localization.locate import Centre
from ..reading.scan import image_suffix


@dataclass(frozen=True)
class Case:
    """
    Attributes:
        name: the folder and the row that its results get.
        path: an image file, or the folder that holds `dicom_files`.
        study: tells apart DICOM studies that share a folder. It is a hash of the study's UID.
        centre: replaces `--centre` for this case.
        bids_root: the BIDS data set that holds `path`.
        row: the cells of the list's row that named it.
    """

    name: str
    path: Path
    dicom_files: tuple[Path, ...] = ()
    study: str = ""
    centre: Centre | None = None
    bids_root: Path | None = None
    row: dict[str, str] = field(default_factory=dict, compare=False)

    @property
    def source(self) -> Path | tuple[Path, ...]:
        return self.dicom_files or self.path

    def sha256(self) -> str | None:
        """The hash of the file, or of the sorted hashes of several. None if one cannot be read."""
        try:
            hashes = sorted(map(_file_sha256, self._files()))
        except Exception:  # the reader will name the cause
            return None
        return hashes[0] if len(hashes) == 1 else hashlib.sha256("".join(hashes).encode()).hexdigest()

    def _files(self) -> list[Path]:
        if self.dicom_files:
            return list(self.dicom_files)
        if self.path.is_dir():
            return [path for path in self.path.rglob("*") if path.is_file()]
        if image_suffix(self.path) in (".nhdr", ".nrrd"):
            from ..reading.nrrd import data_files

            return [self.path, *data_files(self.path)]
        return [self.path]


def _file_sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(2**20):
            digest.update(chunk)
    return digest.hexdigest()
