"""`olfbulb review`."""

from __future__ import annotations

from pathlib import Path

from .spellings import also_spelt


@also_spelt(reviewer="r")
def review(
    folder: str,
    *,
    port: int | None = None,
    no_browser: bool = False,
    reviewer: str | None = None,
    decisions: str | None = None,
    weights: str | None = None,
    rating: str | None = None,
    sample: int | None = None,
) -> None:
    """Check and correct the masks in a browser. Each change is saved at once. Stop with Ctrl+C.

    The reviewed volumes go to reviewed.csv in the folder.

    Args:
        folder: the --out of `olfbulb segment`.
        port: the port on 127.0.0.1. By default 8765, or a free one if that is taken.
        no_browser: only print the address, as when you reach this machine through ssh.
        reviewer: the name that is saved with each decision. By default your login name.
        decisions: a review.csv exported from report.html, to import first.
        weights: the weights that made the results, if they have moved. Needed only to segment a case again.
        rating: open the blinded rating of this name, in which a rater draws each mask from scratch. It is kept in
            ratings/NAME, and leaves reviewed.csv alone. `olfbulb evaluate` reports its agreement.
        sample: rate only so many cases, picked at random. Every rater gets the same ones.

    Example:
        olfbulb review results
        olfbulb review results --no-browser --port 9000
        olfbulb review results --rating anna --sample 30
    """
    from ..review.server import serve

    serve(Path(folder), port, not no_browser, reviewer, Path(decisions) if decisions else None, weights, rating, sample)
