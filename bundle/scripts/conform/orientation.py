"""Reorder and flip the axes to LAS, without interpolating."""

from monai.transforms import Transform
from nibabel import orientations

from ..data import Data, as_tensor, as_volume
from ..geometry import Volume


class OrientLASd(Transform):
    """MONAI's Orientationd would also change the meaning of the axis codes with the reader's `space`."""

    def __call__(self, data: Data) -> Data:
        return {**data, "image": as_tensor(to_las(as_volume(data["image"])))}


def to_las(volume: Volume) -> Volume:
    change = orientations.ornt_transform(orientations.io_orientation(volume.affine), orientations.axcodes2ornt("LAS"))
    affine = volume.affine @ orientations.inv_ornt_aff(change, volume.array.shape)
    return Volume(orientations.apply_orientation(volume.array, change), affine)
