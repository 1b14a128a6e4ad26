"""Tell DICOM studies apart, so that one visit's volume is never given for another."""

from __future__ import annotations

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..errors import CaseError

if TYPE_CHECKING:
    from pydicom import Dataset


class Identity(NamedTuple):
    uid: str
    patient: str
    date: str


def identity_of(path: Path, header: Dataset) -> Identity:
    """Without a UID, each folder is a study."""
    uid, patient, date = (str(header.get(key) or "") for key in ("StudyInstanceUID", "PatientID", "StudyDate"))
    return Identity(uid or str(path.parent), patient, date)


def studies_of(files: Mapping[Path, Identity]) -> dict[str, list[Path]]:
    """The files by a hash of their study's UID. An anonymiser may give one UID to several patients or days."""
    sharing: dict[str, set[Identity]] = defaultdict(set)
    for identity in files.values():
        sharing[identity.uid].add(identity)
    studies: dict[str, list[Path]] = defaultdict(list)
    for path, identity in files.items():
        alike = sharing[identity.uid]
        several = len({each.patient for each in alike} - {""}) > 1 or len({each.date for each in alike} - {""}) > 1
        key = str(tuple(identity)) if several else identity.uid
        studies[hashlib.sha256(key.encode(errors="replace")).hexdigest()[:8]].append(path)
    return dict(studies)


def common_folder(files: Iterable[Path]) -> Path:
    return Path(os.path.commonpath([file.parent for file in files]))


def check_one_study(files: Mapping[Path, Identity]) -> None:
    studies = list(studies_of(files).values())
    if len(studies) > 1:
        top, names = common_folder(files), []
        for members in studies:
            date = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", files[members[0]].date)
            folder = common_folder(members)
            place = f"with {members[0].relative_to(top)}" if folder == top else f"in {folder.relative_to(top)}"
            names.append(f"one {place}" + (f" ({date})" if date else ""))
        raise CaseError(
            f"it holds {len(studies)} studies: {', '.join(names[:6])}{', …' * (len(names) > 6)}; give one at a time, "
            "or give it straight to `olfbulb segment`, which makes a case of each"
        )
