"""Turn what the user named (files, folders, globs, BIDS data sets, lists) into cases."""

from __future__ import annotations

import glob
import hashlib
import logging
import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import UsageError
from ..reading.scan import FORMATS, image_suffix, stem
from ..workflow import as_list, as_path
from ..writing.result import read_result
from .case import Case
from .lists import LIST_SUFFIXES, read_list
from .names import named_uniquely

logger = logging.getLogger(__name__)


def find_cases(inputs: Any, dataset_dir: Any, output_dir: Any, contrast: str = "T2w") -> list[Case]:
    """`dataset_dir` is a folder to segment, or, beside a list, the folder that holds the list's scans.

    With neither there are no cases, so that MONAI can check the bundle's properties. The evaluator refuses to run none.
    """
    paths, out = [as_path(item) for item in as_list(inputs)], as_path(output_dir)
    data_dir = as_path(dataset_dir) if dataset_dir else None
    if data_dir and not any(map(_is_list, paths)):
        paths.append(data_dir)
    if out.exists() and not out.is_dir():
        raise UsageError(f"{out}: is a file, so it cannot be the output folder")

    cases: dict[tuple[Any, ...], Case] = {}
    for path in paths:
        found = [case for match in _matches(path) for case in _cases_in(match, data_dir, out)]
        if not found:
            raise UsageError(f"{path}: holds no scans ({', '.join(FORMATS)} or DICOM)")
        for case in found:
            cases.setdefault((case.path, case.study, case.name), case)
    return named_uniquely(list(cases.values()), out)


def _is_list(path: Path) -> bool:
    return path.suffix.lower() in LIST_SUFFIXES and path.is_file()


def _matches(path: Path) -> list[Path]:
    if os.path.lexists(path):
        return [path]
    matches = [Path(match) for match in sorted(glob.glob(str(path), recursive=True))]  # noqa: PTH207
    if not matches:
        raise UsageError(f"{path}: {'nothing matches' if glob.has_magic(str(path)) else 'no such file or folder'}")
    scans = [match for match in matches if match.is_dir() or image_suffix(match)]
    if scans:
        return [match for match in scans if read_result(match if match.is_dir() else match.parent) is None]
    return matches if all(map(_is_list, matches)) else sorted({match.parent for match in matches})


def _cases_in(path: Path, data_dir: Path | None, out: Path) -> list[Case]:
    # Links are kept: in DataLad and git-annex data sets their targets have meaningless names.
    path = Path(os.path.abspath(path))  # noqa: PTH100
    if _is_list(path):
        return read_list(path, data_dir)
    if not path.is_dir():
        return [Case(stem(path), path, bids_root=_bids_root(path))]
    if (path / "dataset_description.json").is_file():
        return _bids_cases(path)
    files = list(_walk(path, out.resolve()))
    images = [file for file in files if image_suffix(file)]
    dicom = _dicom_cases([file for file in files if not image_suffix(file)])
    if _bids_root(path):
        images = [file for file in images if stem(file).endswith("_T2w")]
    return [*(Case(stem(file), file, bids_root=_bids_root(file)) for file in images), *dicom]


def _bids_root(path: Path) -> Path | None:
    """The data set, if `path` lies in one of its subject folders."""
    subjects = (folder for folder in (path, *path.parents[:3]) if folder.name.startswith("sub-"))
    return next((s.parent for s in subjects if (s.parent / "dataset_description.json").is_file()), None)


def _bids_cases(root: Path) -> list[Case]:
    files = [
        file
        for pattern in ("sub-*/anat/sub-*", "sub-*/ses-*/anat/sub-*")
        for file in sorted(root.glob(pattern))
        if image_suffix(file) and stem(file).endswith("_T2w")
        if not any(f"_part-{part}_" in file.name for part in ("phase", "real", "imag"))
    ]
    if not files:
        raise UsageError(f"{root}: this BIDS data set holds no sub-*/[ses-*/]anat/*_T2w images")
    covered = {file.relative_to(root).parts[0] for file in files}
    if without := [
        folder.name for folder in sorted(root.glob("sub-*")) if folder.is_dir() and folder.name not in covered
    ]:
        logger.warning("%s: no T2w image for %s", root, ", ".join(without))
    return [Case(stem(file), file, bids_root=root) for file in files]


def _walk(root: Path, out: Path) -> Iterator[Path]:
    """All files, less hidden ones and earlier results."""
    seen = {out} - {root.resolve()}

    def refuse(error: OSError) -> None:
        raise UsageError(f"{error.filename}: {error.strerror}")

    for name, folders, files in os.walk(root, onerror=refuse, followlinks=True):
        folder = Path(name)
        if folder.resolve() in seen or read_result(folder):
            folders.clear()
            continue
        seen.add(folder.resolve())
        folders[:] = sorted(child for child in folders if not child.startswith("."))
        yield from (folder / file for file in sorted(files) if not file.startswith("."))


def _dicom_cases(files: list[Path]) -> list[Case]:
    """A case per study, named after the folder that holds it."""
    if not files:
        return []
    from ..reading.dicom_series import read_header

    studies: dict[str, list[Path]] = defaultdict(list)
    for file in files:
        if (header := read_header(file)) is not None:
            study = f"{header.get('StudyInstanceUID', file.parent)}"
            studies[hashlib.sha256(study.encode(errors="replace")).hexdigest()[:8]].append(file)
    folders = {study: Path(os.path.commonpath([f.parent for f in members])) for study, members in studies.items()}
    return [Case(folders[study].name, folders[study], tuple(members), study) for study, members in studies.items()]
