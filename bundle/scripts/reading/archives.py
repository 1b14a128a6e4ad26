"""DICOM studies in zip and tar archives."""

from __future__ import annotations

import io
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

from ..errors import CaseError
from .files import SLICE_NAME, starts_like_dicom
from .scan import ARCHIVES, FOREIGN, image_suffix, suffix_among
from .studies import Identity, identity_of

MOST_BYTES = 4 * 2**30
MOST_FILES = 200_000


@dataclass(frozen=True)
class Archived:
    """One study of an archive. `study` is its key in `studies_of`."""

    path: Path
    study: str


@dataclass
class Contents:
    """Paths are those inside the archive. `others` look like scans, and are not DICOM images."""

    images: dict[Path, Identity]
    others: list[Path]


def contents_of(archive: Path, keep: Callable[[Path, bytes], None] | None = None) -> Contents:
    """`keep` is given each DICOM image."""
    from .dicom_frames import image_header

    found = Contents({}, [])
    for name, opened in _members(archive):
        if any(part.startswith((".", "__MACOSX")) for part in name.parts):
            continue
        with opened() as file:
            start = file.read(132)
            # In memory, because a step back in a compressed stream starts it anew.
            content = start + file.read() if starts_like_dicom(start) else start
        if (header := image_header(io.BytesIO(content))) is not None:
            while name in found.images:  # an archive may hold one name twice
                name = name.with_name(f"{name.name}_")
            found.images[name] = identity_of(name, header)
            if keep:
                keep(name, content)
        elif image_suffix(name) or suffix_among(name, (*FOREIGN, *ARCHIVES, ".dcm")):
            found.others.append(name)
    return found


@contextmanager
def unpacked(archive: Path) -> Iterator[tuple[Path, Contents]]:
    """A temporary folder with the archive's DICOM images, and nothing else of it."""
    with tempfile.TemporaryDirectory(prefix="olfbulb-") as folder:

        def keep(name: Path, content: bytes) -> None:
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            with Path(folder, name).open("xb") as file:
                file.write(content)

        yield Path(folder), contents_of(archive, keep)


def _members(archive: Path) -> Iterator[tuple[Path, Callable[[], Any]]]:
    """Each plain file's name, and how to open it. Neither library yields more bytes than a member declares."""
    if archive.suffix.lower() == ".zip":
        with zipfile.ZipFile(archive) as zipped:
            entries = zipped.infolist()
            _check_size(sum(entry.file_size for entry in entries), len(entries))
            if any(entry.flag_bits & 1 for entry in entries):
                raise CaseError("it needs a password; unpack it first")
            yield from ((_inside(each.filename), partial(zipped.open, each)) for each in entries if not each.is_dir())
        return
    with tarfile.open(archive) as tarred:
        total = 0
        for count, member in enumerate(tarred, 1):
            _check_size(total := total + member.size, count)
            if member.issym() and SLICE_NAME.fullmatch(Path(member.name).name):
                raise CaseError(f"it holds a link, {member.name}, in place of a file; pack it again with `tar -h`")
            if member.isfile():
                yield _inside(member.name), partial(tarred.extractfile, member)


def _inside(name: str) -> Path:
    path = PureWindowsPath(name)  # which knows both kinds of slash, and drives
    if path.anchor or ".." in path.parts:
        raise CaseError(f"it holds a path that leaves the archive, {name!r}; pack it again with relative paths")
    return Path(*(part.replace(":", "_") for part in path.parts))


def _check_size(total_bytes: int, count: int) -> None:
    if total_bytes > MOST_BYTES or count > MOST_FILES:
        raise CaseError(
            f"unpacked, it is past the limit of {MOST_BYTES / 2**30:g} GiB or {MOST_FILES:,} files; unpack it first"
        )
