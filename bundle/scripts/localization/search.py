"""Run the localizers where they are needed: near the scout's guess if that holds, and else on the whole head."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ..conform.spacing import clipped_on, coarse_image
from ..ensemble.member import unmirrored
from ..ensemble.pruning import Sweep, guided_sweep
from ..geometry import Grid, Volume
from ..weights.description import Description, Stage
from ..weights.members import Members
from .region import REGION_RADIUS_MM, Region, best_region
from .scout import guesses_mm

SCOUT_STRIDE = 5
SMALLEST_SLICE = 48
# Near a guess, what only one view marks is not followed. On the whole head it is, because it may lead to a rival.
NEGLIGIBLE = 0.4


class Search:
    """The search of one scan.

    Args:
        about: the set that will segment the scan. It decides on which grid any localizer looks.
        scout: the starter networks, which show wider ones the slices that matter.
        sure_from: the confidence at which a region ends the search.
    """

    def __init__(
        self, image: Volume, working_grid: Grid, about: Description, scout: Members, exhaustive: bool, sure_from: float
    ) -> None:
        self.image, self.working_grid, self.about = image, working_grid, about
        self.scout, self.exhaustive, self.sure_from = scout, exhaustive, sure_from
        self._coarse: dict[float, Volume] = {}
        self._near: dict[Members, tuple[Region, Volume] | None] = {}

    def region(self, members: Members) -> Region | None:
        stage = _stage(members)
        if self.about.local and not stage.window and (near := self._near_guesses(members)):
            return near[0]
        image = self.coarse(stage.spacing_mm)
        window = partial(slice_side, stage.window)
        # One stray voxel anywhere in the head can move the published crop, which sets that are not centred use.
        if self.exhaustive or not self.about.centred:
            sweep = Sweep(image.array, members.localizers, window)
            return self._best(sweep.everything() if self.exhaustive else sweep.decided(), image.grid)
        hint = self._hint if np.array_equal(self._hint.affine, image.affine) else self._hint.resampled(image.grid)
        sweep = guided_sweep(image.array, members.localizers, hint.array > 0.5, 0.5, window, SCOUT_STRIDE)
        region = self._best(sweep, image.grid)
        if region is None or region.confidence < self.sure_from:
            region = self._best(sweep.searched(SCOUT_STRIDE), image.grid)
        return region

    def coarse(self, spacing_mm: float) -> Volume:
        if spacing_mm not in self._coarse:
            about = self.about
            self._coarse[spacing_mm] = coarse_image(
                self.image, self.working_grid, spacing_mm, about.centred, about.local
            )
        return self._coarse[spacing_mm]

    @cached_property
    def _hint(self) -> Volume:
        if near := self._near_guesses(self.scout):
            return near[1]
        stage = _stage(self.scout)
        image = self.coarse(stage.spacing_mm)
        sweep = Sweep(image.array, unmirrored(self.scout.localizers), partial(slice_side, stage.window))
        return Volume(sweep.everything(SCOUT_STRIDE).mean(), image.affine)

    @cached_property
    def _guesses_mm(self) -> list[np.ndarray]:
        return guesses_mm(self.image)

    def _near_guesses(self, members: Members) -> tuple[Region, Volume] | None:
        if members not in self._near:
            self._near[members] = self._sure_near_guesses(members)
        return self._near[members]

    def _sure_near_guesses(self, members: Members) -> tuple[Region, Volume] | None:
        """A sure region and its probability, from a block of the size that the localizers were trained on."""
        spacing_mm = _stage(members).spacing_mm
        whole = self.image.grid.respaced(spacing_mm)
        for guess_mm in self._guesses_mm:
            grid = whole.window(np.ceil(whole.to_voxel(guess_mm)) - SMALLEST_SLICE // 2, SMALLEST_SLICE)
            offsets = np.indices(grid.shape) - grid.to_voxel(guess_mm).reshape(3, 1, 1, 1)
            ball = np.linalg.norm(offsets, axis=0) * spacing_mm < REGION_RADIUS_MM
            sweep = Sweep(clipped_on(self.image, grid).array, members.localizers, negligible=NEGLIGIBLE).around(ball)
            region = self._best(sweep, grid)
            if region and region.confidence >= self.sure_from:
                return region, Volume(sweep.mean(), grid.affine)
        return None

    def _best(self, sweep: Sweep, grid: Grid) -> Region | None:
        return best_region(sweep.probabilities, grid, self.image.grid)


def slice_side(window: int | None, side: int) -> int:
    """The side to which a localizer's slices are padded or cropped."""
    return window or max(-(-side // 16) * 16, SMALLEST_SLICE)


def _stage(members: Members) -> Stage:
    assert members.about.localizer is not None
    return members.about.localizer
