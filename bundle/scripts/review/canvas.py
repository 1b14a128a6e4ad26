"""The arrays that the page shows, all in LAS order with the last axis running fastest."""

from __future__ import annotations

import base64
from contextlib import suppress
from typing import Any

import numpy as np

from ..conform.orientation import to_las
from ..geometry import Box, Grid, Volume
from ..study.records import Record, structures_of
from ..study.reviews.masks import (
    grid_fields,
    labels_on,
    placed,
    read_automatic,
    read_correction,
    read_crop,
    read_probability,
)
from ..study.reviews.outcome import Outcome
from ..study.reviews.scans import scan_of
from ..study.reviews.stored import ReviewError, scan_key
from ..writing.qc import fossae_window
from .past import undo_steps

# The scan is shown this far around the bulbs, and at least this far beyond any marked voxel.
REACH_MM, MARGIN_MM = 30.0, 5.0
HEAD_SIDE_VOXELS = 200
GREY_LEVELS = 4095
LEAST_PROBABILITY = 0.02

Payload = dict[str, Any]


def canvas_of(outcome: Outcome) -> Payload | None:
    """The crop and its masks, or None if the case failed before it had one.

    A corrected mask is shown on its own grid, so that drawing on it resamples nothing.
    """
    folder, record = outcome.folder, outcome.record
    if (crop := read_crop(folder)) is None:
        return None
    roi, corrected = to_las(crop), _corrected(outcome)
    automatic = read_automatic(folder) if record["status"] == "ok" else None
    focus_mm = _focus_mm(corrected or automatic, record)
    own_grid = _around(corrected, focus_mm) if corrected and not placed(corrected, roi.grid) else None
    grid = own_grid or roi.grid
    shown, of_bulbs = corrected or automatic, not structures_of(record)
    labels = labels_on(shown, grid).array if shown else np.zeros((0, 0, 0))
    unchanged = labels_on(automatic, grid).array if automatic and corrected else labels * bool(automatic)
    probability = _on(to_las(read_probability(folder)), grid).array if automatic else np.zeros(0)
    farthest_mm = np.abs(grid.to_mm(np.argwhere(labels)) - focus_mm).max(initial=0)
    return {
        **image_fields(_on(roi, grid), focus_mm),
        "labels": _sparse(labels),
        "automatic": _sparse(unchanged),
        "earlier": undo_steps(folder, grid),
        "cursor_voxel": _in_largest(labels),
        "probability": _sparse(np.where(probability > LEAST_PROBABILITY, probability * 255, 0).round()),
        "scan": scan_key(record),
        "editable": record["status"] == "ok" and of_bulbs,
        "of_bulbs": of_bulbs,
        "better_in_scan": of_bulbs or _clipped(roi.array),
        "reach_mm": max(REACH_MM, float(farthest_mm) + MARGIN_MM) if of_bulbs else None,
    }


def detail_of(record: Record, focus_mm: np.ndarray, reach_mm: float) -> Payload:
    """The scan's own voxels around the focus. The page lays the mask over them."""
    whole = to_las(scan_of(record).volume)
    return image_fields(cut(whole, box_about(whole.grid, focus_mm, reach_mm)), focus_mm)


def box_about(grid: Grid, focus_mm: np.ndarray, reach_mm: float) -> Box:
    """Along the grid's own axes, so that it is no larger in an oblique scan."""
    middle, reach = grid.to_voxel(focus_mm), reach_mm / grid.spacing_mm
    box = grid.box_around(grid.to_mm([middle - reach, middle + reach]))
    if not all(grid.part(box).shape):
        raise ReviewError("the region lies outside the scan")
    return box


def cut(scan: Volume, box: Box) -> Volume:
    return Volume(np.nan_to_num(scan.array[box].astype(np.float32), posinf=0, neginf=0), scan.grid.part(box).affine)


def from_scan(record: Record, grid: Grid, focus_mm: np.ndarray) -> Payload:
    """A canvas's image from the scan itself, whose bright voxels are not clipped."""
    return image_fields(_whole_scan(record).resampled(grid), focus_mm)


def head_of(record: Record) -> Payload:
    """The whole scan, coarse enough to send at once."""
    scan = _whole_scan(record)
    low, high = scan.grid.corners_mm().min(0), scan.grid.corners_mm().max(0)
    spacing_mm = max(float((high - low).max()) / HEAD_SIDE_VOXELS, float(scan.grid.spacing_mm.min()))
    head = to_las(scan.resampled(scan.grid.world_aligned(spacing_mm)))
    values = head.array[head.array > head.array.mean()]
    window = (float(head.array.min()), float(np.percentile(values, 99.5)) if values.size else 1.0)
    return image_fields(head, np.array(record["centre_mm"] or (low + high) / 2), window)


def image_fields(image: Volume, focus_mm: np.ndarray, window: tuple[float, float] | None = None) -> Payload:
    black, white = window or fossae_window(image, focus_mm)
    low, high = min(float(image.array.min()), black), white + 2 * (white - black)
    scale = GREY_LEVELS / max(high - low, 1e-12)
    levels = ((image.array - low) * scale).clip(0, GREY_LEVELS).round().astype("<u2")
    return {
        "grid": grid_fields(image.grid),
        "voxel_mm3": image.grid.voxel_mm3,
        "focus_mm": focus_mm.tolist(),
        "focus_voxel": image.grid.to_voxel(focus_mm).tolist(),
        "window": [(black - low) * scale, (white - low) * scale],
        "image": base64.b64encode(levels.tobytes()).decode(),
    }


def _on(volume: Volume, grid: Grid) -> Volume:
    same = volume.array.shape == grid.shape and np.array_equal(volume.affine, grid.affine)
    return volume if same else volume.resampled(grid)


def _whole_scan(record: Record) -> Volume:
    scan = scan_of(record)
    return Volume(np.nan_to_num(scan.array, posinf=0, neginf=0), scan.info.grid.affine)


def _corrected(outcome: Outcome) -> Volume | None:
    if outcome.correction:
        with suppress(ReviewError):  # the outcome names the problem
            return read_correction(outcome.folder, outcome.record, outcome.correction.grid)
    return None


def _around(labels: Volume, focus_mm: np.ndarray) -> Grid:
    las = to_las(labels)
    corners_mm = Grid.centred(focus_mm, 2, 2 * REACH_MM).corners_mm()
    return las.grid.part(las.grid.box_around(np.vstack([corners_mm, las.grid.to_mm(np.argwhere(las.array))])))


def _focus_mm(labels: Volume | None, record: Record) -> np.ndarray:
    if labels and labels.array.any():
        return labels.grid.to_mm(np.argwhere(labels.array).mean(0))
    return np.array(record["centre_mm"])


def _in_largest(labels: np.ndarray) -> list[float] | None:
    """Between the bulbs, the sagittal view would show neither."""
    if not labels.any():
        return None
    return np.argwhere(labels == np.bincount(labels[labels > 0]).argmax()).mean(0).tolist()


def _clipped(roi: np.ndarray) -> bool:
    return bool(np.isclose(roi.max(), 255))


def _sparse(array: np.ndarray) -> dict[str, list[int]]:
    indices = np.flatnonzero(array)
    return {"indices": indices.tolist(), "values": array.ravel()[indices].astype(int).tolist()}
