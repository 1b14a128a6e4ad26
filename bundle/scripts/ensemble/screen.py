"""Prune a crop's slices without losing the specks that the ensemble would mark far from the bulbs.

Rough members look at the whole crop. They only point at slices: every probability comes from the true members.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..geometry import bounding_box
from ..networks.views import AXES, VIEWS
from .member import Member
from .pruning import NEARLY_ONE_VIEW, Sweep, confirmed

# What one view alone cannot give, as a level of the mean.
OVER_ONE_VIEW = 0.35
# The rough members' mean may be this much too low.
SLACK = 0.08
SPECK_MARGIN_VOXELS = 3
# More specks than this share so many slices that one sweep for all of them is quicker.
MOST_SPECKS = 16
# A smaller mask is no hint, because the members might confirm a speck and never see the bulbs.
LEAST_HINT_VOXELS = 24


def screened_sweep(
    volume: np.ndarray, members: Sequence[Member], rough: Sequence[Member], hint: np.ndarray, threshold: float
) -> Sweep:
    """Follow the scout's hint, or else the rough members', or else search. Then add the specks."""
    screen = Sweep(volume, rough)
    # No view can lift a voxel over the threshold alone, so the last one need only look where these two see a trace.
    for view in VIEWS[:-1]:
        screen.probe(view, range(volume.shape[AXES[view][0]]))
    sweep = confirmed(volume, members, hint, threshold)
    if sweep is None:
        screen.probe_through(screen.mean() > NEARLY_ONE_VIEW)
        if np.count_nonzero(second_hint := screen.mean() > threshold) >= LEAST_HINT_VOXELS:
            sweep = confirmed(volume, members, second_hint, threshold)
    sweep = sweep or Sweep(volume, members).searched(threshold=threshold)
    _add_specks(sweep, screen, threshold)
    return sweep


def _add_specks(sweep: Sweep, screen: Sweep, threshold: float) -> None:
    """Where `sweep` has not looked and the screen comes near the threshold, put in the true members' probabilities."""
    unjudged, level = ~sweep.judged(), min(OVER_ONE_VIEW, threshold - SLACK)
    screen.probe_through(unjudged & (screen.mean() > NEARLY_ONE_VIEW))
    while True:
        mean = screen.mean() * unjudged
        if not screen.run_through(ndimage.binary_dilation(mean > level) & (mean > NEARLY_ONE_VIEW)):
            break
    blobs, count = ndimage.label(mean > threshold - SLACK, np.ones((3, 3, 3)))
    for speck in [blobs > 0] if count > MOST_SPECKS else (blobs == blob for blob in range(1, count + 1)):
        own = Sweep(sweep.volume, sweep.members, focus=bounding_box(speck, SPECK_MARGIN_VOXELS), negligible=level)
        own.run_through(speck)
        better = unjudged & (own.around(speck, threshold, unjudged).mean() > sweep.mean())
        sweep.probabilities[:, better] = own.probabilities[:, better]
