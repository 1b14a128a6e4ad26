"""NIfTI-1, NIfTI-2 and MGH files, and nibabel images in memory."""

from __future__ import annotations

import gzip
import math
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ..errors import CaseError
from ..geometry import Grid
from .scan import MM_PER_UNIT, Scan, ScanInfo, check_data_type, checked_grid, spatial_shape

FORMS = ("sform", "qform")
# Forms that place every corner of the scan within this distance agree.
FORMS_AGREE_MM = 0.5
NO_ORIENTATION = "its header gives no orientation, so left and right are unknown; convert it again from DICOM"
MGH_ORIENTATION_FLAG = slice(28, 30)
MOST_GZIP_RATIO = 1040


def read_nibabel(path: Path, mgh: bool, form: str | None) -> Scan:
    """Goes by the content, because nibabel.load trusts the extension, down to its letter case."""
    with path.open("rb") as file:
        compressed = file.read(2) == b"\x1f\x8b"
    stream: Any
    with gzip.open(path) if compressed else path.open("rb") as stream:
        start = stream.read(540)
        kind = _mgh_class(start) if mgh else _nifti_class(start)
        stream.seek(0)
        image = kind.from_file_map({"image": nib.FileHolder(fileobj=stream)}, mmap=False)
        needed = math.prod(spatial_shape(image.shape)) * image.get_data_dtype().itemsize
        if needed > path.stat().st_size * (MOST_GZIP_RATIO if compressed else 1):
            raise CaseError(f"it is truncated: its header declares {needed:,} bytes of voxels")
        scan = from_nibabel(image, form)
        while compressed and stream.read(2**20):  # gzip checks its CRC only at the end
            pass
        return scan


def _nifti_class(start: bytes) -> Any:
    for kind in (nib.Nifti1Image, nib.Nifti2Image):
        if kind.header_class.may_contain_header(start):
            header = kind.header_class(start[: kind.header_class.sizeof_hdr], check=False)
            # nibabel would replace a zero spacing with 1 mm, and so every volume would be wrong.
            if not header["sform_code"] and header["qform_code"] and not np.all(header["pixdim"][1:4] != 0):
                raise CaseError("its header gives a voxel size of 0")
            return kind
    raise CaseError("it is not a NIfTI file, or its header is cut off")


def _mgh_class(start: bytes) -> Any:
    spatial_shape(np.frombuffer(start[:20], ">i4")[1:].tolist())
    # nibabel would assume an orientation.
    if int.from_bytes(start[MGH_ORIENTATION_FLAG], "big", signed=True) <= 0:
        raise CaseError(NO_ORIENTATION)
    return nib.MGHImage


def from_nibabel(image: Any, form: str | None) -> Scan:
    shape = spatial_shape(image.shape)
    check_data_type(image.dataobj.dtype)
    if isinstance(image.header, nib.Nifti1Header):
        image.update_header()
        info = _nifti_info(image.header, shape, form)
    elif isinstance(image, nib.MGHImage):
        info = ScanInfo(checked_grid(shape, image.affine))
    else:
        raise CaseError(NO_ORIENTATION)
    return Scan(np.asarray(image.dataobj, dtype=np.float32).reshape(shape), info)


def _nifti_info(header: nib.Nifti1Header, shape: tuple[int, ...], form: str | None) -> ScanInfo:
    forms = {name: getattr(header, f"get_{name}")() for name in FORMS if header[f"{name}_code"]}
    if not forms:
        raise CaseError(NO_ORIENTATION)
    unit = nib.nifti1.unit_codes.label.get(int(header["xyzt_units"]) & 7, "mm")
    to_mm = np.diag([*[MM_PER_UNIT.get(str(unit), 1.0)] * 3, 1])
    chosen = form if form in forms else next(iter(forms))
    grid = checked_grid(shape, to_mm @ forms[chosen])
    if len(forms) == 1:
        return ScanInfo(grid, header)

    sform, qform = (Grid(shape, to_mm @ forms[name]) for name in FORMS)
    apart_mm = np.linalg.norm(sform.corners_mm() - qform.corners_mm(), axis=1).max()
    if apart_mm <= FORMS_AGREE_MM:
        return ScanInfo(grid, header)
    # Where each form's "right" points, in the other's space.
    rightward = (sform.affine @ np.linalg.pinv(qform.affine))[:3, :3]
    mirrored = np.linalg.det(rightward) < 0 or rightward[0, 0] < 0.5 * np.linalg.norm(rightward[:, 0])
    if mirrored and form is None:
        codes = ["".join(map(str, nib.aff2axcodes(g.affine))) for g in (sform, qform)]
        raise CaseError(
            f"its sform ({codes[0]}) and qform ({codes[1]}) disagree on left and right; "
            "choose one with --form sform or --form qform",
            {"header_conflict": "the sform and the qform disagree on left and right"},
        )
    if chosen == "qform":
        header = header.copy()
        header.set_sform(forms["qform"], int(header["qform_code"]))
    elif mirrored:
        header = header.copy()
        header.set_qform(None, 0)
    reason = f"the sform and the qform differ by up to {apart_mm:.1f} mm; the {chosen} was used"
    if abs(sform.voxel_mm3 / qform.voxel_mm3 - 1) > 0.01:
        reason += f", with voxels of {sform.voxel_mm3:.3f} mm³ in the sform and {qform.voxel_mm3:.3f} in the qform"
    return ScanInfo(grid, header, flags={"header_conflict": reason})
