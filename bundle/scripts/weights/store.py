"""Find, read and write weight sets."""

import hashlib
import io
import zipfile
from pathlib import Path

import torch

from ..errors import UsageError
from ..system.atomic import write_bytes
from ..system.paths import BUNDLED_WEIGHTS, STARTER_WEIGHTS, published_weights
from .description import Description
from .weight_set import WeightSet

SHIPPED = {"starter": STARTER_WEIGHTS} | {
    name: STARTER_WEIGHTS.with_name(f"{name}.pt")
    for name in ("starter-t1w", "starter-0.2", "starter-t1w-0.2", "starter-0.1")
}
NAMES = ("auto", "published", "bundled", *SHIPPED)


def weights_path(weights: str | Path) -> Path:
    """The file behind one of `NAMES`, or a path."""
    if weights == "auto":
        # A bundle that was packed around a site's own set runs that set.
        weights = "published" if published_weights().is_file() and BUNDLED_WEIGHTS == STARTER_WEIGHTS else "bundled"
    if weights == "bundled":
        return BUNDLED_WEIGHTS
    if weights in SHIPPED:
        if not (shipped := SHIPPED[str(weights)]).is_file():
            raise UsageError(f"{shipped}: is missing, so this bundle does not hold the {weights} weights")
        return shipped
    if weights == "published":
        if not published_weights().is_file():
            raise UsageError("the published weights are not installed: run `olfbulb weights fetch`")
        return published_weights()
    path = Path(str(weights)).expanduser()
    if path.is_dir():
        path /= "model.pt"
    if not path.is_file():
        raise UsageError(f"{path}: no such weight set; give auto, published, {', '.join(SHIPPED)} or a file")
    return path


def load_weights(weights: str | Path = "auto") -> WeightSet:
    path = weights_path(weights)
    content = path.read_bytes()
    try:
        state = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
    except Exception as error:  # torch.load raises nearly any type on a damaged file
        raise UsageError(f"{path}: not a weight set: the file is damaged, or holds more than tensors") from error
    if not isinstance(state, dict) or not isinstance(state.get("description"), torch.Tensor):
        raise UsageError(f"{path}: not a weight set; convert published checkpoints with `olfbulb weights import`")
    try:
        description = Description.from_json(state["description"].numpy().tobytes().decode())
        weight_set = WeightSet(description, hashlib.sha256(content).hexdigest())
        weight_set.description = state["description"]  # as stored, whichever version wrote it
        weight_set.load_state_dict(state)
        weight_set.path = path.resolve()
    except (ValueError, KeyError, TypeError, RuntimeError) as error:
        raise UsageError(f"{path}: cannot use this weight set: {str(error)[:300]}") from error
    if not all(tensor.isfinite().all() for tensor in state.values()):
        raise UsageError(f"{path}: cannot use this weight set: it holds values that are not finite")
    return weight_set.eval()


def save_weights(weight_set: WeightSet, path: Path) -> None:
    write_bytes(path, weights_bytes(weight_set))


def save_compactly(weight_set: WeightSet, path: Path) -> None:
    """In under half the space. The kernels are rounded to bfloat16, which is how mixed precision trains with them."""
    state = _state(weight_set)
    state |= {key: tensor.bfloat16() for key, tensor in state.items() if key.endswith("weight") and tensor.ndim > 1}
    with zipfile.ZipFile(io.BytesIO(serialised(state))) as plain, zipfile.ZipFile(stream := io.BytesIO(), "w") as small:
        for name in plain.namelist():
            small.writestr(zipfile.ZipInfo(name), plain.read(name), zipfile.ZIP_DEFLATED)
    write_bytes(path, stream.getvalue())


def weights_bytes(weight_set: WeightSet) -> bytes:
    return serialised(_state(weight_set))


def _state(weight_set: WeightSet) -> dict[str, torch.Tensor]:
    return {key: tensor.cpu().contiguous() for key, tensor in weight_set.state_dict().items()}


def serialised(content: object) -> bytes:
    """Given a path, torch.save writes the file's name into it, and so would change the hash."""
    torch.save(content, stream := io.BytesIO())
    return stream.getvalue()
