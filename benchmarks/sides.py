"""How often a true mask gets a wrong side, in simulated people of whom every third has only one bulb.

python benchmarks/sides.py HEAD_LABEL_MAPS [--count 300] [--seed 1]
"""

import argparse
from pathlib import Path

import numpy as np
from olfbulb.conform.intensity import scale_intensity
from olfbulb.data import as_tensor
from olfbulb.geometry import Grid, Volume
from olfbulb.sides import SplitSidesd
from olfbulb.simulation.anatomy import TissueMap
from olfbulb.simulation.generate import label_maps
from olfbulb.simulation.scanner import Scanner, draw_pose
from olfbulb.simulation.subject import Subject
from olfbulb.training.recipes.starter import HELD_OUT_MAPS, STARTER
from trial_tables import print_table
from trials import tissue_map

# About the localizers' error along one axis.
CENTRE_SD_MM = 0.8
WRONG_SHARE = 0.03


def crop(rng: np.random.Generator, head: TissueMap, present: tuple[bool, bool]) -> tuple[Volume, np.ndarray]:
    """The starter's crop of a 0.8 mm scan, and its true labels."""
    subject, pose, centre_mm = Subject(rng, head, present=present), draw_pose(rng), rng.normal(0, CENTRE_SD_MM, 3)
    fine = Grid.centred(centre_mm, STARTER.crop, STARTER.segmenter.spacing_mm)
    grid, scanner = Grid.centred(centre_mm, (66, 50, 50), 0.8), Scanner.draw(rng, rng.random() < 0.5, False)
    scan = scanner.degrade(scanner.image_head(subject, grid, pose, detail_mm=0.5)[0], rng, grid).numpy()
    left, right = subject.draw_detail(fine, pose).labels.numpy() > 0.5
    return Volume(scale_intensity(scan), grid.affine).resampled(fine), np.where(left, 1, 2 * right)


def outcome(image: Volume, truth: np.ndarray) -> tuple[bool, bool]:
    """Whether over `WRONG_SHARE` of the mask gets the wrong side, and whether the case is flagged."""
    found = {"centre_mm": image.grid.corners_mm().mean(0), "localization": {"method": "localizer"}, "threshold": 0.5}
    data = SplitSidesd()({"image": as_tensor(image), "probability": Volume(truth.clip(0, 1), image.affine), **found})
    return np.mean((data["roi_labels"].array != truth)[truth > 0]) > WRONG_SHARE, bool(data.get("flags"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("heads", type=Path)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    maps, rows = label_maps(args.heads)[-HELD_OUT_MAPS:], {"Two bulbs": [], "One bulb": []}
    for index in range(args.count):
        present = (index % 6 != 0, index % 6 != 3)
        case = crop(np.random.default_rng([args.seed, index]), tissue_map(maps[index % len(maps)]), present)
        rows["Two bulbs" if all(present) else "One bulb"].append(outcome(*case))
    kinds = ((False, True), (True, True), (True, False))
    lines = ([name, len(own), *map(own.count, kinds)] for name, own in rows.items())
    print_table(["People", "Count", "Right, but flagged", "Wrong and flagged", "Wrong without a flag"], lines)


if __name__ == "__main__":
    main()
