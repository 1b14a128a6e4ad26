"""MetaImage files, with the data attached or beside the header."""

import re
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec

from ..errors import CaseError
from .nifti import NO_ORIENTATION
from .scan import LPS_TO_RAS, Scan, ScanInfo, checked_grid, spatial_shape

HEADER_BYTES = 2**20


def read_metaimage(path: Path) -> Scan:
    import SimpleITK as sitk

    # ITK would assume what the header leaves out.
    fields = _fields(path)
    if "ElementDataFile" not in fields:
        raise CaseError("it is not a MetaImage file, or its header is cut off")
    if not {"TransformMatrix", "Orientation", "Rotation"} & set(fields):
        raise CaseError(NO_ORIENTATION)
    if not {"ElementSpacing", "ElementSize"} & set(fields):
        raise CaseError("its header gives no voxel size")
    if missing := [file.name for file in data_files(path) if not file.is_file()]:
        raise CaseError(f"its voxels are in {missing[0]}, which is missing")

    reader = sitk.ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    shape, axes = spatial_shape(reader.GetSize()), reader.GetDimension()
    if reader.GetNumberOfComponents() > 1:
        raise CaseError("its voxels hold several values each; save the magnitude image")
    steps = np.reshape(reader.GetDirection(), (axes, axes)) * reader.GetSpacing()
    grid = checked_grid(shape, LPS_TO_RAS @ from_matvec(steps[:3, :3], reader.GetOrigin()[:3]))
    try:
        array = sitk.GetArrayFromImage(reader.Execute())
    except RuntimeError as error:
        raise CaseError("its voxels are truncated or damaged") from error
    return Scan(array.T.reshape(shape).astype(np.float32), ScanInfo(grid))


def data_files(path: Path) -> list[Path]:
    """The file that holds the voxels of a detached header."""
    name = _fields(path).get("ElementDataFile", "LOCAL")
    if name.upper().startswith("LIST") or re.search(r"%\d*d", name):
        raise CaseError("its voxels are spread over several files; save it as one .mha or NIfTI file")
    return [] if name.upper() == "LOCAL" else [path.parent / name]


def _fields(path: Path) -> dict[str, str]:
    fields = {}
    with path.open("rb") as file:
        for line in file.read(HEADER_BYTES).split(b"\n"):
            key, _, value = (part.strip() for part in line.decode(errors="surrogateescape").partition("="))
            fields[key] = value
            if key == "ElementDataFile":  # the header's last line
                break
    return fields
