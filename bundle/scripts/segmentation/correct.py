"""Error correction (Ataloglou et al. 2019, section 3.3), for a weight set that has a corrector."""

from dataclasses import dataclass

import numpy as np
from monai.transforms import Transform

from ..data import Data, as_volume, network_input
from ..geometry import Volume, padded_window
from ..weights.description import sides_of
from ..weights.members import Members
from .inferer import everywhere


@dataclass
class CorrectErrorsd(Transform):
    """Replaces the fused probability by the correctors' mean in a box around the mask, and by 0 outside it."""

    members: Members

    def __call__(self, data: Data) -> Data:
        about, fused = self.members.about, data["probability"]
        mask = fused.array > data["threshold"]
        if about.corrector is None or not mask.any():
            return data
        size = np.array(sides_of(about.corrector_crop))
        start = np.ceil(np.argwhere(mask).mean(0)).astype(int) - size // 2
        images = np.stack([padded_window(a, start, size) for a in (as_volume(network_input(data)).array, fused.array)])
        corrected = everywhere(images, self.members.correctors, about.corrector).mean(0)
        return {**data, "probability": Volume(padded_window(corrected, -start, mask.shape), fused.affine)}
