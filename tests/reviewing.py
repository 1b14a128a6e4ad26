"""Results to review, and a server for them in this process."""

import shutil
import threading
from contextlib import contextmanager
from functools import cache

import nibabel as nib
import numpy as np
from helpers import table
from nibabel.affines import from_matvec
from olfbulb.cli import main
from olfbulb.review.app import ReviewApp
from olfbulb.review.blinded import RatingApp
from olfbulb.review.guard import Guard
from olfbulb.review.server import listening, server_for
from olfbulb.study.ratings.rating import open_rating
from olfbulb.study.ratings.tracings import read_tracing, tracing_of
from olfbulb.study.reviews.edits import current, editing
from olfbulb.study.reviews.history import Marks
from olfbulb.study.reviews.masks import read_labels
from olfbulb.study.tables.summaries import listed_results
from olfbulb.study.watched import ReviewedFolder
from olfbulb.writing.nifti import nifti
from scipy.spatial.transform import Rotation

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
OPTIONS = ("--weights", "starter", "--fold", "1", "--centre", "0,0,0")
# Bright voxels in one coronal slice of the oblique scan, left of the bulbs and below them, as indices of the RAS block.
MARKERS = np.array([[26, 33, 24], [24, 33, 24], [26, 33, 21]])


def oblique(sample):
    """Tilted, and stored with its axes in another order. Returns the image, and the markers in RAS mm."""
    array = sample.image.array.copy()
    array[tuple(MARKERS.T)] = 3 * array.max()
    affine = from_matvec(Rotation.from_euler("xyz", (14, 8, -9), degrees=True).as_matrix()) @ sample.image.affine
    image = nifti(array, affine).as_reoriented([[2, 1], [0, -1], [1, 1]])
    return image, nib.affines.apply_affine(affine, MARKERS)


@cache
def segmented(sample, base, weights):
    """With `starter-0.2`, `oblique` is cropped on its own voxels, and `thick` on others."""
    folder, out = base / f"review_scans_{weights}", base / f"review_results_{weights}"
    folder.mkdir(exist_ok=True)
    nib.save(oblique(sample)[0], folder / "oblique.nii")
    nib.save(nifti(sample.image.array, np.diag([1, 1.2, 1, 1]) @ sample.image.affine), folder / "thick.nii")
    assert main(["segment", str(folder), "--out", str(out), "--weights", weights, *OPTIONS[2:]]) == 0
    return out


def results_copy(sample, factory, tmp_path, request):
    """Made with `starter`, unless the test gives its fixture another set."""
    weights = getattr(request, "param", "starter")
    return shutil.copytree(segmented(sample, factory.getbasetemp(), weights), tmp_path / "out")


def reviewed(folder):
    return {row["case"]: row for row in table(folder, "reviewed.csv")}


def decide(case, decision):
    with editing(case, "tester", current(case).version) as edit:
        edit.decide(decision)


def rating_app(folder, name, sample=None):
    records = listed_results(folder)
    return RatingApp(open_rating(folder, name, records, sample), records, name)


@contextmanager
def serving(folder, port=0, rating=None, sample=None):
    """Yields the address, and the guard that holds its token."""
    app = rating_app(folder, rating, sample) if rating else ReviewApp(ReviewedFolder(folder), "tester")
    guard = Guard(app.asgi())
    server = server_for(guard)
    with listening(port) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}", guard
        finally:
            server.should_exit = True
            thread.join()


def rate(out, name, change=lambda labels: labels, only=None):
    """Finishes each case with a change of its automatic mask. Returns the masks."""
    rating, masks = rating_app(out, name).rating, {}
    for entry in (entry for entry in rating.entries if only in (None, entry.case)):
        labels = masks[entry.case] = read_labels(out / entry.case / "labels.nii.gz")
        labels.array[:] = change(labels.array)
        with tracing_of(rating, entry, name, read_tracing(rating, entry).version) as trace:
            trace.draw(Marks.of(labels))
            trace.decide("accept")
    return masks
