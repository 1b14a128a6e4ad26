"""Choose the reader for a source."""

from __future__ import annotations

import logging
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from monai.transforms import Transform
from nibabel.spatialimages import SpatialImage

from ..data import Data, as_tensor, flagged
from ..errors import CaseError, UsageError
from ..geometry import Volume
from .nifti import FORMS, from_nibabel, read_nibabel
from .scan import FORMATS, Scan, image_suffix

logger = logging.getLogger(__name__)


@dataclass
class LoadImageScand(Transform):
    """Stands in for MONAI's LoadImaged, which accepts headers that leave left and right in doubt.

    Args:
        form: `sform` or `qform`, the one to believe when a NIfTI file's two disagree.
        series: the number or UID of the DICOM series to take.
    """

    form: str | None = None
    series: str | None = None
    contrast: str = "T2w"

    def __post_init__(self) -> None:
        if self.form not in (None, *FORMS):
            raise UsageError(f"--form must be sform or qform, got {self.form!r}")
        self.series = None if self.series is None else str(self.series)

    def __call__(self, data: Data) -> Data:
        scan = read_scan(data["image"], self.form, self.series)
        image = as_tensor(Volume(scan.array, scan.info.grid.affine))
        return {**flagged(data, **scan.info.flags), "image": image, "scan": scan.info}


def read_scan(source: Any, form: str | None = None, series: str | None = None) -> Scan:
    """Read a file, a folder of DICOM files, a list of DICOM files, or a nibabel image."""
    try:
        if isinstance(source, SpatialImage):
            return from_nibabel(source, form)
        if isinstance(source, list | tuple):
            return _read_dicom(list(source), series)
        return _read_path(Path(source), form, series)
    except CaseError:
        raise
    except (EOFError, zlib.error) as error:
        raise CaseError(f"it is truncated or damaged: {error}") from error
    except MemoryError as error:
        raise CaseError("there is not enough memory to read it") from error
    except Exception as error:  # the parsers raise nearly any type on a damaged file
        cause = error.strerror if isinstance(error, OSError) and error.strerror else " ".join(str(error).split())
        raise CaseError(f"it cannot be read, and may be truncated or damaged: {cause}") from error


def _read_path(path: Path, form: str | None, series: str | None) -> Scan:
    if not path.exists():
        raise CaseError("no such file or folder")
    if path.is_dir():
        return _read_dicom(sorted(p for p in path.rglob("*") if p.is_file()), series)
    if not path.stat().st_size:
        raise CaseError("the file is empty")
    kind = FORMATS.get(image_suffix(path) or "")
    if kind == "nrrd":
        from .nrrd import read_nrrd

        return read_nrrd(path)
    if kind:
        return read_nibabel(path, kind == "mgh", form)

    from .dicom_series import read_header

    if read_header(path) is None:
        raise CaseError(f"it is not DICOM, and its name ends in none of {', '.join(FORMATS)}")
    return _read_dicom([path], series)


def _read_dicom(files: list[Path], series: str | None) -> Scan:
    from .dicom import read_dicom  # pydicom and its decoders are slow to import

    scan = read_dicom(files, series)
    assert scan.info.series is not None
    logger.info("%s: chose %s", files[0].parent, scan.info.series["summary"])
    return scan
