"""`olfbulb weights`."""

from __future__ import annotations

from pathlib import Path

from ..errors import UsageError
from ..system.paths import published_weights

NEXT_STEP = "Now test them on a T2w scan of yours: olfbulb check SCAN"


def fetch_weights(*, url: str | None = None) -> None:
    """Download and install the published weights of Estrada et al. 2021.

    Args:
        url: a mirror that holds LocModels/ and SegModels/. The hashes are checked all the same.

    Example:
        olfbulb weights fetch
    """
    from ..weights import download

    print(f"Installed: {download.fetch(url or download.BASE_URL)}\n{NEXT_STEP}")


def list_weights() -> None:
    """Show the installed weight sets, and which one --weights auto takes.

    Example:
        olfbulb weights list
    """
    from ..weights.store import SHIPPED, load_weights, weights_path

    sets, auto = {"published": published_weights(), **SHIPPED}, weights_path("auto")
    for name, path in (sets if auto in sets.values() else {**sets, "bundled": auto}).items():
        if path.is_file():
            weights = load_weights(path)
            print(f"{name:16} {weights.about.contrast}  {weights.sha256[:12]}  {path}{'  (auto)' * (path == auto)}")
        else:
            print(f"{name:16} not installed" + ": run `olfbulb weights fetch`" * (name == "published"))


def import_weights(folder: str, *, out: str | None = None, unverified: bool = False) -> None:
    """Convert checkpoints in the published layout to a weight set.

    Args:
        folder: a clone of Deep-MI/olf-bulb-segmentation, with LocModels/ and SegModels/.
        out: the file to write. By default the set is installed as "published".
        unverified: accept files whose hashes are not the published ones. Needs --out.

    Example:
        olfbulb weights import olf-bulb-segmentation
    """
    from ..system.own_files import OwnFiles
    from ..weights.published import import_checkpoints
    from ..weights.store import weights_bytes

    weights = import_checkpoints(Path(folder), unverified)
    target = Path(out) if out else published_weights()
    if weights.about.name != "published" and target.resolve() == published_weights().resolve():
        raise UsageError(f"{folder}: unverified weights cannot be installed as published; give --out PATH")
    target = target / "model.pt" if target.is_dir() else target
    OwnFiles(target.parent).write(target, weights_bytes(weights))
    print(f"Wrote {weights.about.name}: {target}")
    if not out:
        print(NEXT_STEP)


def export_weights(weights: str, *, out: str) -> None:
    """Write a weight set in the published layout, padded with zeros to the published size.

    Args:
        weights: starter, published, or a weight set's path.
        out: the folder for LocModels/ and SegModels/.

    Example:
        olfbulb weights export site/model.pt --out exported
    """
    from ..weights.published import export_checkpoints
    from ..weights.store import load_weights

    export_checkpoints(load_weights(weights), Path(out))
    print(f"Wrote {out}")


def pack_weights(weights: str = "starter", *, out: str, name: str = "olfbulb") -> None:
    """Write the bundle as a Model Zoo archive, around any weight set for the bulbs.

    Args:
        weights: starter, or a weight set's path.
        out: the .zip file to write, or a folder for NAME_vVERSION.zip.
        name: the bundle's name, and the folder that the archive unpacks to.

    Example:
        olfbulb weights pack site/model.pt --out dist --name olfbulb_site
    """
    from ..weights.archive import write_archive

    print(f"Wrote {write_archive(weights, Path(out), name)}")
