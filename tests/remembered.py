"""A fixture for tests that measure the same scan again and again, to see what becomes of the result."""

import hashlib
import pickle
from functools import wraps

import pytest
from olfbulb.networks.predictor import Predictor
from olfbulb.sides import split

ANSWERS = {}


def once(function, depends_on):
    @wraps(function)
    def recalled(*arguments):
        key = hashlib.sha256(pickle.dumps(depends_on(*arguments))).digest()
        if key not in ANSWERS:
            ANSWERS[key] = pickle.dumps(function(*arguments))
        return pickle.loads(ANSWERS[key])

    return recalled


def of_prediction(predictor, inputs, focus=None):
    state = [tensor.numpy().tobytes() for tensor in predictor.source.state_dict().values()]
    kind = type(predictor.source), predictor.stride, predictor._keys_across
    return kind, state, inputs.shape, inputs.numpy().tobytes(), focus


def of_midline(image, near_mm):
    return image.array.shape, image.array.tobytes(), image.affine.tolist(), near_mm.tolist()


@pytest.fixture
def remembered(monkeypatch):
    """The networks and the midline's search run once for each input. Not for a test of threads or devices."""
    monkeypatch.setattr(Predictor, "probabilities", once(Predictor.probabilities, of_prediction))
    monkeypatch.setattr(split, "find_midline", once(split.find_midline, of_midline))
