"""`olfbulb simulate`."""

from __future__ import annotations

from pathlib import Path

from ..errors import UsageError
from .spellings import also_spelt


@also_spelt(age_slope="a", count="c", label_margin="l")
def simulate(
    *,
    out: str,
    count: int = 1,
    seed: int = 0,
    kind: str = "head",
    spacing: float | None = None,
    heads: str | None = None,
    template: str | None = None,
    grey: float | None = None,
    label_margin: float = 0.0,
    age_slope: float | None = None,
    contrast: str = "T2w",
    blurred: bool = False,
    loss: float | None = None,
    atrophy: str = "thin",
    side: str = "both",
    controls: float = 0.0,
) -> None:
    """Write simulated images with their labels.

    Example: olfbulb simulate --out sim --count 10 --spacing 1 --blurred

    Args:
        out: the folder for images/, labels/ and dataset.json.
        count: the number of people.
        seed: the same seed gives the same images.
        kind: head (a whole scan), block (60 mm around the bulbs), brain (T1w with FreeSurfer labels, for the
            recipes), or the starter weights' training samples sharp, patch, broad and coarse.
        spacing: the voxel size in mm. By default 0.8, or 0.4 for sharp, 1 for brain and 1.6 for coarse.
        heads: a head label map in SynthSeg's numbering, or a folder of them. By default a procedural head.
        template: a template of that contrast in MNI space, used for a tenth of the images.
        grey: the brightness of grey matter as a share of CSF's, for a site with one contrast.
        label_margin: how far the labels reach beyond the published protocol's, in mm.
        age_slope: plant this change of the total volume in mm3 a year, and write participants.csv.
        contrast: T2w, CISS or T1w.
        blurred: add the wider, uneven blur of most 1 mm scans.
        loss: scan each person twice, with this share of the bulbs lost in between, and write participants.csv.
        atrophy: whether a bulb with a loss gets thin, flat or short.
        side: which bulb has the loss: both, left or right.
        controls: the share of the people who have no loss.
    """
    from ..simulation import generate
    from ..simulation.site import Site
    from ..simulation.visits import Visits

    if count < 1 or seed < 0:
        raise UsageError(f"--count must be at least 1 and --seed at least 0, got {count} and {seed}")
    source = generate.HeadSource(
        generate.label_maps(Path(heads) if heads else None), Path(template) if template else None
    )
    site = Site(grey, label_margin, age_slope)
    visits = Visits(loss or 0.0, atrophy, side, controls)
    if loss is None and visits != Visits(0.0):
        raise UsageError("--atrophy, --side and --controls need --loss")
    generate.simulate(
        Path(out), kind, count, seed, source, spacing, None, site, contrast, blurred, None if loss is None else visits
    )
    print(f"Simulated images: {Path(out) / 'images'}\nTheir list: {Path(out) / 'dataset.json'}")
