"""Segment with each fold on a grid of its own, shifted or tilted about the bulbs, so that the folds err differently."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np
import torch
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..conform.local import local_scale
from ..conform.spacing import fits
from ..ensemble.member import Member
from ..geometry import Grid, Volume, bounding_box
from ..networks.views import AXES, as_slices, slice_stacks
from ..system.hardware import side_by_side
from ..weights.description import Stage, sides_of
from ..weights.members import Members
from .guided import where_segmenters_decide
from .subvoxel import fit_to_volume
from .upright import head_tilt_degrees

LEVEL = (0.0,) * 6
MOST_LOOKS = 3
LOOK_AGAIN_FROM_MM = 2.5
# The window stays where it is as if that much bulb lay in its middle, so that a speck cannot drag it away.
ANCHOR_MM3 = 3.0
TRACE = 0.02


def segment_posed(crop: Volume, members: Members, shape: Sequence[int], pruned_for: float = 0.0) -> np.ndarray:
    """Each member's probability in the crop, from windows of `shape`, blended with its companion's.

    Slices are left out where the companion outvotes them at the threshold `pruned_for`.
    """
    about = members.about
    windows = _Windows(crop, about.mirrored, window_spacing_mm(crop, about.segmenter))
    first = members.segmenters[: len(about.segmenter.views)]
    first_look = (members.companions[:1], about.companion_shape(shape)) if about.companion else (first, shape)
    centre_mm, look = _find_bulbs(windows, *first_look)
    if not about.upright:
        probabilities = _segment(windows, centre_mm, members, shape, pruned_for)
    else:
        turned = windows.turned(head_tilt_degrees(crop, look, centre_mm), centre_mm, _holding(about.fold_poses, shape))
        found = _segment(turned, turned.crop.grid.corners_mm().mean(0), members, shape, pruned_for)
        probabilities = np.zeros((len(found), *crop.array.shape), np.float32)

        def turn_back(index: int) -> None:
            _add(probabilities[index], crop.grid, Volume(found[index], turned.crop.affine), 1)

        side_by_side(turn_back, range(len(found)))
    return fit_to_volume(probabilities, about.threshold) if about.subvoxel else probabilities


def _segment(
    windows: _Windows, centre_mm: np.ndarray, members: Members, shape: Sequence[int], pruned_for: float
) -> np.ndarray:
    about, views, crop = members.about, len(members.about.segmenter.views), windows.crop
    folds = [members.segmenters[start : start + views] for start in range(0, len(members.segmenters), views)]
    poses, share = about.fold_poses or (LEVEL,), about.companion_share * bool(about.companion)
    poses = tuple(poses[(fold - 1) % len(poses)] for fold in members.folds)
    probabilities = np.zeros((len(members.segmenters), *crop.array.shape), np.float32)

    def accompany(index: int) -> list[Volume]:
        if not about.companion:
            return []
        voxels = np.multiply(sides_of(about.companion_crop), about.companion.spacing_mm) / windows.spacing_mm
        grids = windows.grids(centre_mm, poses[index], about.companion_shape(voxels))
        (found,) = windows.run([members.companions[index]], grids)
        return [Volume(probability, grid.affine) for probability, grid in zip(found, grids, strict=True)]

    def run(index: int) -> None:
        own, grids = probabilities[index * views :][:views], windows.grids(centre_mm, poses[index], shape)
        for member, found in zip(own, windows.run(folds[index], grids, deciding_mm), strict=True):
            for probability, grid in zip(found, grids, strict=True):
                _add(member, crop.grid, Volume(probability, grid.affine), (1 - share) / len(grids))
        for volume in accompanying[index]:
            _add(own, crop.grid, volume, share / len(grids))

    # With a thread for each fold, its resampling runs in parallel too.
    threaded = members.device.type == "cpu" and torch.get_num_threads() <= len(folds)
    each: Callable[..., Iterable[Any]] = side_by_side if threaded else map
    accompanying = list(each(accompany, range(len(folds))))
    deciding_mm = where_segmenters_decide(list(chain(*accompanying)), about, pruned_for)
    list(each(run, range(len(folds))))
    return probabilities


def window_spacing_mm(crop: Volume, stage: Stage) -> np.ndarray:
    """The crop's own. But a network with a stride, whose grid is as fine as any scan's, is given no other."""
    own_mm = crop.grid.spacing_mm
    return own_mm if stage.stride == 1 or fits(own_mm, stage.spacing_mm) else np.full(3, stage.spacing_mm)


def _holding(poses: Sequence[Sequence[float]], shape: Sequence[int]) -> list[int]:
    """The shape that holds a window in any of these poses."""
    half = (np.array(shape) - 1) / 2
    reach = [np.abs(_rotation(pose)) @ (half + np.abs(pose[:3])) for pose in (LEVEL, *poses)]
    return [side + 2 * int(np.ceil(np.max(reach - half))) for side in shape]


def _rotation(pose: Sequence[float]) -> np.ndarray:
    return Rotation.from_euler("xyz", pose[3:], degrees=True).as_matrix()


class _Windows:
    def __init__(self, crop: Volume, mirrored: bool, spacing_mm: np.ndarray) -> None:
        self.crop, self.mirrored, self.spacing_mm = crop, mirrored, spacing_mm

    @cached_property
    def splines(self) -> np.ndarray:
        return ndimage.spline_filter(self.crop.array, output=np.float32)

    def grids(self, centre_mm: np.ndarray, pose: Sequence[float], shape: Sequence[int]) -> list[Grid]:
        """The window in that pose, and its mirror image. Unless the pose moves them, its voxels are the crop's."""
        half = (np.array(shape) - 1) / 2
        centre_mm = self.crop.grid.to_mm(np.round(self.crop.grid.to_voxel(centre_mm) - half) + half)
        return [self._grid(centre_mm, pose, shape, side) for side in (1, -1)[: 1 + self.mirrored]]

    def turned(self, degrees: np.ndarray, centre_mm: np.ndarray, shape: Sequence[int]) -> _Windows:
        """Windows from a part of the crop, of that shape, which is resampled once at those angles.

        Its middle is that very point, so its voxels lie the same way on the bulbs wherever the crop's lie.
        """
        grid = self._grid(centre_mm, (0, 0, 0, *degrees), shape)
        return _Windows(Volume(self._image(grid), grid.affine), self.mirrored, self.spacing_mm)

    def run(self, fold: Sequence[Member], grids: Sequence[Grid], points_mm: np.ndarray | None = None) -> np.ndarray:
        """`[member, grid, x, y, z]`. Slices stay 0 if they lack a neighbour in the window, or miss the points."""
        images = [self._image(grid) for grid in grids]
        points_voxel = [None if points_mm is None else grid.to_voxel(points_mm) for grid in grids]
        found = np.zeros((len(fold), len(grids), *grids[0].shape), np.float32)
        for member, own in zip(fold, found, strict=True):
            if member.predict.source.spatial_dims == 3:
                turned = torch.from_numpy(np.stack([as_slices(image, member.view) for image in images]))
                for volume, whole in zip(own, member.predict.probabilities(turned[:, None])[:, 0], strict=True):
                    as_slices(volume, member.view)[:] = whole.numpy()
                continue
            wanted = [_slices(member, grids[0].shape, points) for points in points_voxel]
            stacks = [slice_stacks(a, member.view, at, member.thickness) for a, at in zip(images, wanted, strict=True)]
            parts = np.split(
                member.predict(np.concatenate(stacks)), np.cumsum([len(at) for at in wanted[:-1]], dtype=int)
            )
            for volume, at, slices in zip(own, wanted, parts, strict=True):
                _fill(as_slices(volume, member.view), at, slices, member.predict.stride)
        return found

    def _grid(self, centre_mm: np.ndarray, pose: Sequence[float], shape: Sequence[int], side: int = 1) -> Grid:
        axes = self.crop.affine[:3, :3] / self.crop.grid.spacing_mm * (side, 1, 1) @ (_rotation(pose) * self.spacing_mm)
        start = np.array(pose[:3]) - (np.array(shape) - 1) / 2
        return Grid(tuple(map(int, shape)), from_matvec(axes, centre_mm + axes @ start))

    def _image(self, grid: Grid) -> np.ndarray:
        if _on_voxels(grid, self.crop.grid):
            image = self.crop.resampled(grid, order=0).array
        else:
            mapping = np.linalg.inv(self.crop.affine) @ grid.affine
            image = ndimage.affine_transform(self.splines, mapping, output_shape=grid.shape, prefilter=False).clip(0)
            image *= self.crop.resampled(grid).array > 0
        return image / np.float32(local_scale(image, grid.spacing_mm.mean()))


def _slices(member: Member, shape: Sequence[int], points_voxel: np.ndarray | None) -> list[int]:
    """A network's stride holds across slices too. The folds' poses then share the slices out among them."""
    axis, reach, step = AXES[member.view][0], member.thickness // 2, member.predict.stride
    inner = list(range(reach, shape[axis] - reach, step))
    if points_voxel is None:
        return inner
    at = (points_voxel[:, axis] - reach) / step
    around = reach + step * np.union1d(np.floor(at), np.ceil(at)).astype(int)
    return sorted(set(inner).intersection(around.tolist())) or inner


def _fill(stack: np.ndarray, at: list[int], slices: np.ndarray, step: int) -> None:
    """Put the slices in their places, and interpolate between those that lie one step apart."""
    stack[at] = slices
    for low, high in pairwise(at):
        if 1 < high - low == step:
            stack[low:high] = np.linspace(stack[low], stack[high], step, endpoint=False)


def _find_bulbs(windows: _Windows, fold: Sequence[Member], shape: Sequence[int]) -> tuple[np.ndarray, Volume]:
    """The middle in mm of what those networks find, and their last look."""
    centre_mm = windows.crop.grid.corners_mm().mean(0)
    for _ in range(MOST_LOOKS):
        grids = windows.grids(centre_mm, LEVEL, shape)
        found = windows.run(fold, grids).mean(0)
        look = Volume((found[0] + found[-1][::-1]) / 2 if len(grids) > 1 else found[0], grids[0].affine)
        weights = look.array.astype(float) ** 2
        mass_mm3 = weights.sum() * grids[0].voxel_mm3
        if not mass_mm3:
            break
        step_mm = (grids[0].to_mm(ndimage.center_of_mass(weights)) - centre_mm) * mass_mm3 / (mass_mm3 + ANCHOR_MM3)
        centre_mm = centre_mm + step_mm
        if np.linalg.norm(step_mm) < LOOK_AGAIN_FROM_MM:
            break
    return centre_mm, look


def _add(total: np.ndarray, grid: Grid, probability: Volume, weight: float) -> None:
    """Add the probability to `total`, whose last axes lie on `grid`, around the voxels with a trace of it."""
    if probability.array.max() <= TRACE:
        return
    own = bounding_box(probability.array > TRACE, 2)
    part = Volume(probability.array[own], probability.grid.part(own).affine)
    box = grid.box_around(part.grid.corners_mm())
    if (there := total[..., box[0], box[1], box[2]]).size:
        order = 0 if _on_voxels(part.grid, grid) else 3
        there += weight * part.resampled(grid.part(box), order).array.clip(0, 1)


def _on_voxels(grid: Grid, other: Grid) -> bool:
    mapping = np.linalg.inv(other.affine) @ grid.affine
    return np.allclose(mapping, mapping.round(), rtol=0, atol=1e-9)
