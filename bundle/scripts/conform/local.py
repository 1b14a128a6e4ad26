"""An intensity scale that depends only on what lies near the bulbs."""

import numpy as np

NEAR_MM = 7.0


def local_scale(window: np.ndarray, spacing_mm: float) -> float:
    """The mean plus 2.5 SD around the middle, which is about the brightest tissue. Blank voxels do not count."""
    x, y, z = (np.exp(-0.5 * ((np.arange(n) - (n - 1) / 2) * spacing_mm / NEAR_MM) ** 2) for n in window.shape)
    weights = x[:, None, None] * y[:, None] * z * (window > 0)
    if not weights.any():
        return 1.0
    mean = np.average(window, weights=weights)
    return float(mean + 2.5 * np.sqrt(np.average((window - mean) ** 2, weights=weights)))
