"""`olfbulb simulate`."""

from __future__ import annotations

from pathlib import Path

from ..errors import UsageError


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
) -> None:
    """Write simulated images with their labels.

    Example: olfbulb simulate --out sim --count 10 --spacing 1 --blurred

    Args:
        out: the folder for images/, labels/ and dataset.json.
        count: the number of images.
        seed: the same seed gives the same images.
        kind: head (a whole scan), block (60 mm around the bulbs), brain (T1w with FreeSurfer labels, for the
            recipes), or the starter weights' training samples patch, broad, varied and coarse.
        spacing: the voxel size in mm. By default 0.8, or 1 for brain and 1.6 for coarse.
        heads: a head label map in SynthSeg's numbering, or a folder of them. By default a procedural head.
        template: a template of that contrast in MNI space, used for a tenth of the images.
        grey: the brightness of grey matter as a share of CSF's, for a site with one contrast.
        label_margin: how far the labels reach beyond the published protocol's, in mm.
        age_slope: plant this change of the total volume in mm3 a year, and write participants.csv.
        contrast: T2w or T1w.
        blurred: add the wider, uneven blur of most 1 mm scans.
    """
    from ..simulation import generate
    from ..simulation.site import Site

    if count < 1 or seed < 0:
        raise UsageError(f"--count must be at least 1 and --seed at least 0, got {count} and {seed}")
    source = generate.HeadSource(
        generate.label_maps(Path(heads) if heads else None), Path(template) if template else None
    )
    site = Site(grey, label_margin, age_slope)
    generate.simulate(Path(out), kind, count, seed, source, spacing, site=site, contrast=contrast, blurred=blurred)
    print(f"Simulated images: {Path(out) / 'images'}\nTheir list: {Path(out) / 'dataset.json'}")
