"""Whether the files in a case's folder are still those that its `result.json` lists."""

from __future__ import annotations

import gzip
import hashlib
import io
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import CaseError
from ..geometry import Volume
from ..reading import read_scan
from ..system.compression import GZIP
from ..system.own_files import file_sha256
from .fingerprints import Fingerprint, of_mask, same
from .layout import LABELS_FILE, RESULT_FILE, ROI_LABELS_FILE
from .records import Record

COPYING_S = 5


def listing(folder: Path) -> Record:
    """The part of a record that describes a folder of new files."""
    paths = {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*")) if path.is_file()}
    return {
        "files": {name: path.stat().st_size for name, path in paths.items()},
        "checksums": {name: [file_sha256(path)] for name, path in paths.items()},
    }


def is_whole(folder: Path, record: Record) -> bool:
    """Only masks are read, since nobody edits the rest without changing its size."""
    for name, size in record["files"].items():
        if not (path := folder / name).is_file():
            return False
        if (path.stat().st_size != size or name in (LABELS_FILE, ROI_LABELS_FILE)) and is_changed(folder, record, name):
            return False
    return True


def changed_masks(folder: Path, record: Record) -> list[str]:
    listed = record.get("files", ())
    return [name for name in (ROI_LABELS_FILE, LABELS_FILE) if name in listed and is_changed(folder, record, name)]


def is_changed(folder: Path, record: Record, name: str) -> bool:
    """Whether a listed file is there with other content. Compressing it again changes nothing."""
    if not (path := folder / name).is_file():
        return False
    if "checksums" not in record:  # before release 0.3
        if name == ROI_LABELS_FILE and "measures" in record:
            return not _has_measures(path, record)
        return all(len(content) != record["files"][name] for content in spellings(path))
    if any(hashlib.sha256(content).hexdigest() in record["checksums"].get(name, ()) for content in spellings(path)):
        return False
    return not (name == ROI_LABELS_FILE and same(mask_fingerprint(folder), record.get("identity", {}).get("mask")))


def own_checksums(folder: Path, record: Record) -> dict[str, list[str]]:
    """Of the files that may be replaced or removed. In doubt a file is left out, and so is kept."""
    names = [name for name in record.get("files", ()) if not Path(name).anchor and ".." not in Path(name).parts]
    if "checksums" not in record:  # an edit may have kept the size
        written = (folder / RESULT_FILE).stat().st_mtime + COPYING_S
        names = [
            n for n in names if n != LABELS_FILE or not (folder / n).is_file() or (folder / n).stat().st_mtime < written
        ]
    hashes = {name: file_sha256(folder / name) for name in names if not is_changed(folder, record, name)}
    return {name: [sha256] for name, sha256 in hashes.items() if sha256}


def spellings(path: Path) -> Iterator[bytes]:
    """The file's bytes, and for a gzip file those that each release and machine would write for its content."""
    try:
        yield (content := path.read_bytes())
        if path.suffix != ".gz":
            return
        plain = gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        return
    yield GZIP.compress(plain, 1, mtime=0)
    yield gzip.compress(plain, 1, mtime=0)
    with gzip.GzipFile(fileobj=(stream := io.BytesIO()), mode="wb", compresslevel=1, mtime=0) as file:
        file.write(plain)
    yield stream.getvalue()


def mask_fingerprint(folder: Path) -> Fingerprint | None:
    mask = _read(folder / ROI_LABELS_FILE)
    return of_mask(mask) if mask else None


def _has_measures(path: Path, record: Record) -> bool:
    if (mask := _read(path)) is None:
        return False
    measures, voxels = record["measures"], np.argwhere(mask.array)
    if len(voxels) != measures["total"]["voxels"]:
        return False
    if record.get("midline") and np.count_nonzero(mask.array == 1) != measures["left"]["voxels"]:
        return False
    return not len(voxels) or np.allclose(mask.grid.to_mm(voxels.mean(0)), measures["total"]["centroid_mm"], 0, 1e-4)


def _read(path: Path) -> Volume | None:
    try:
        return read_scan(path).volume
    except CaseError:
        return None
