"""Choose the reader for a source."""

from __future__ import annotations

import logging
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from monai.transforms import Transform
from nibabel.spatialimages import SpatialImage

from ..data import Data, as_tensor, flagged
from ..errors import CaseError, UsageError
from .archives import Archived, unpacked
from .attempts import Attempt
from .files import SLICE_NAME, absence, indexed_files, is_absent, is_index, walk
from .nifti import FORMS, from_nibabel, read_nibabel
from .scan import (
    ARCHIVES,
    FOREIGN,
    FORMATS,
    PAIR_VOXELS,
    ReadAhead,
    Refusal,
    Scan,
    ShapeRule,
    image_suffix,
    layered_shape,
    main_file,
    sibling,
    spatial_shape,
    stem,
    suffix_among,
)
from .sidecar import with_metadata
from .studies import studies_of
from .wrapped import unwrapped

logger = logging.getLogger(__name__)


@dataclass
class LoadImageScand(Transform):
    """Stands in for MONAI's LoadImaged, which accepts headers that leave left and right in doubt.

    Args:
        form: `sform` or `qform`, the one to believe when a NIfTI file's two disagree.
        series: the number or UID of the DICOM series to take.
        contrast: that of the weights, which decides among a study's series.
    """

    form: str | None = None
    series: str | None = None
    contrast: str = "T2w"

    def __post_init__(self) -> None:
        if self.form not in (None, *FORMS):
            raise UsageError(f"--form must be sform or qform, got {self.form!r}")
        self.series = None if self.series is None else str(self.series)

    def __call__(self, data: Data) -> Data:
        attempt = data.get("attempt") or Attempt()
        scan = read_scan(data["image"], self.form, self.series, self.contrast, attempt.rank)
        attempt.series = scan.info.series
        image = as_tensor(scan.volume)
        return {**flagged(data, **scan.info.flags), "image": image, "scan": scan.info}


def read_scan(
    source: Any, form: str | None = None, series: str | None = None, contrast: str = "T2w", rank: int = 0
) -> Scan:
    """Read an image file, a nibabel image, or one DICOM study: a folder, an archive, a DICOMDIR or a list of files.

    Of a study it takes the best series of this `contrast`, or with a `rank` of 1 the second best.
    """
    if callable(source):  # it reads the scan in its own way
        return source(form, series, contrast, rank)
    if isinstance(source, Scan):
        return source
    if isinstance(source, ReadAhead):
        return source.take()
    if isinstance(source, Refusal):
        raise CaseError(source.cause, source.flags)
    scan = _read_source(source, form, series, contrast, rank)
    array, count = unwrapped(scan.array)
    if count:
        name = scan.info.series["label"] if scan.info.series else source if isinstance(source, str | Path) else "scan"
        logger.warning("%s: %d bright voxels had overflowed to negative values, and were repaired", name, count)
    return replace(scan, array=array)


def _read_source(source: Any, form: str | None, series: str | None, contrast: str, rank: int) -> Scan:
    with read_errors():
        if isinstance(source, SpatialImage):
            scan, name = from_nibabel(source, form), source.get_filename()
            return replace(scan, info=with_metadata(scan.info, Path(name))) if name else scan
        if isinstance(source, str | os.PathLike):
            source = main_file(Path(source))
            _check_present(source)
            if image_suffix(source) and not source.is_dir():
                scan = _read_image(source, form)
                return replace(scan, info=with_metadata(scan.info, source))

        from .dicom import Series, read_dicom, read_series  # pydicom and its decoders are slow to import

        if isinstance(source, Series):
            return read_series(source)
        with _dicom_files(source) as files:
            scan = read_dicom(files, None if series is None else str(series), contrast, rank)
        assert scan.info.series is not None
        place = files[0].parent if isinstance(source, list | tuple) else getattr(source, "path", source)
        logger.info("%s: chose %s", place, scan.info.series["summary"])
        return scan


def read_layers(path: Path, form: str | None = None) -> Scan:
    """Like `read_scan`, for a mask: it may be one slice thin, and its array has a fourth axis of layers."""
    if not image_suffix(path := main_file(path)) or path.is_dir():
        scan = read_scan(path)
        return replace(scan, array=scan.array[..., None])
    with read_errors():
        _check_present(path)
        return _read_image(path, form, layered_shape)


def image_files(path: Path) -> list[Path]:
    """An image file, and the one that holds its voxels if that is another and is there."""
    kind = FORMATS.get(image_suffix(path) or "")
    if kind == "pair":
        return [path, *filter(None, [sibling(path, PAIR_VOXELS)])]
    if kind not in ("nrrd", "metaimage"):
        return [path]
    from . import metaimage, nrrd

    try:
        with read_errors():
            return [path, *(nrrd.data_files if kind == "nrrd" else metaimage.data_files)(path)]
    except CaseError:
        return [path]


@contextmanager
def read_errors() -> Iterator[None]:
    """Turns whatever a parser raises into a `CaseError`."""
    try:
        yield
    except CaseError:
        raise
    except (EOFError, zlib.error) as error:
        raise CaseError(f"it is truncated or damaged: {error}") from error
    except MemoryError as error:
        raise CaseError("there is not enough memory to read it") from error
    except Exception as error:  # the parsers raise nearly any type on a damaged file
        cause = error.strerror if isinstance(error, OSError) and error.strerror else " ".join(str(error).split())
        raise CaseError(f"it cannot be read, and may be truncated or damaged: {cause}") from error


def _check_present(path: Path) -> None:
    if not os.path.lexists(path):
        raise CaseError("no such file or folder")
    if is_absent(path):
        raise CaseError(absence([path]))
    if not path.is_file() and not path.is_dir():
        raise CaseError("it is a pipe or a device, not a file")
    if path.is_file() and not path.stat().st_size:
        raise CaseError("the file is empty")


def _read_image(path: Path, form: str | None, shape_of: ShapeRule = spatial_shape) -> Scan:
    kind = FORMATS[image_suffix(path) or ""]
    if kind == "nrrd":
        from .nrrd import read_nrrd

        return read_nrrd(path, shape_of)
    if kind == "metaimage":
        from .metaimage import read_metaimage

        return read_metaimage(path, shape_of)
    return read_nibabel(path, kind == "mgh", form, shape_of)


@contextmanager
def _dicom_files(source: Any) -> Iterator[list[Path]]:
    if isinstance(source, Path) and suffix_among(source, ARCHIVES) and source.is_file():
        source = Archived(source, "")
    if not isinstance(source, Archived):
        files = _files_at(source) if isinstance(source, Path) else [Path(file) for file in source]
        # Slices that are missing from an end of the stack would not be noticed later.
        if absent := [file for file in files if SLICE_NAME.fullmatch(file.name) and is_absent(file)]:
            raise CaseError(absence(absent))
        yield [file for file in files if file.is_file()]
        return
    with unpacked(source.path) as (folder, contents):
        if not contents.images:
            held = f", only {contents.others[0]}; unpack it first" if contents.others else ""
            raise CaseError(f"it holds no DICOM images{held}")
        names = studies_of(contents.images)[source.study] if source.study else contents.images
        yield [folder / name for name in sorted(names)]


def _files_at(path: Path) -> list[Path]:
    from .dicom_frames import read_header

    if path.is_dir():
        files = list(walk(path))
        scans = [file for file in files if image_suffix(file) or suffix_among(file, (*FOREIGN, *ARCHIVES))]
        if scans and not any(map(read_header, files)):
            raise CaseError(f"it holds no DICOM series; name one of its files, such as {scans[0].relative_to(path)}")
        return files
    if is_index(path):
        return indexed_files(path)
    if read_header(path) is not None:
        return [path]
    if suffix := suffix_among(path, FOREIGN):
        raise CaseError(FOREIGN[suffix])
    if suffix_among(path, PAIR_VOXELS):
        raise CaseError(f"its header, {stem(path)}.hdr, is missing")
    raise CaseError(f"it is not a DICOM image, and its name ends in none of {', '.join((*FORMATS, *ARCHIVES))}")
