"""The checkpoints of Estrada et al. 2021: where they are, and converting from and to their layout."""

from __future__ import annotations

import hashlib
import io
import json
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import torch
from torch import Tensor

from ..errors import UsageError
from ..networks.views import VIEWS, View
from ..system.own_files import OwnFiles
from .description import Description, Stage
from .plain import as_plain
from .store import serialised
from .weight_set import WeightSet, member_name

LOCALIZER = Stage("FastSurferCNN", channels=64, kernel=5, spacing_mm=1.6, window=192)
SEGMENTER = Stage("AttFastSurferCNN", channels=64, kernel=3, spacing_mm=0.8, window=96, folds=4)
LFS_POINTER = b"version https://git-lfs"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Checkpoint:
    """Either hash verifies it: the repository's git blob, or that of the Rhineland Study's copy."""

    path: str
    fold: int
    view: View
    git_blob_sha1: str
    sha256: str

    @property
    def key(self) -> str:
        """Its place in a weight set."""
        if self.path.startswith("LocModels"):
            return f"localizers.{member_name(1, self.view)}"
        return f"segmenters.{member_name(self.fold, self.view)}"

    def fault(self, content: bytes) -> str | None:
        if content.startswith(LFS_POINTER):
            return "it is a Git LFS pointer, not the checkpoint (in a clone, run `git lfs pull`)"
        blob = hashlib.sha1(b"blob %d\0" % len(content) + content, usedforsecurity=False)
        if blob.hexdigest() != self.git_blob_sha1 and hashlib.sha256(content).hexdigest() != self.sha256:
            return "its hash is not that of the published checkpoint"
        return None


_LISTING = json.loads(Path(__file__).with_name("published_files.json").read_text())
REPOSITORY, COMMIT = _LISTING["repository"], _LISTING["commit"]
CHECKPOINTS = [Checkpoint(*row) for row in _LISTING["files"]]


def import_checkpoints(folder: Path, unverified: bool = False, checkpoints: Sequence[Checkpoint] = ()) -> WeightSet:
    """Read the 15 files. Only a set whose hashes all match is named `published`."""
    weight_set = WeightSet(Description("published", LOCALIZER, SEGMENTER))
    digest, verified = hashlib.sha256(), True
    for checkpoint in checkpoints or CHECKPOINTS:
        path = folder / checkpoint.path
        if not path.is_file():
            raise UsageError(f"{path}: no such file; give the root of a clone of {REPOSITORY}")
        content = path.read_bytes()
        if fault := checkpoint.fault(content):
            if content.startswith(LFS_POINTER):
                raise UsageError(f"{path}: {fault}")
            if not unverified:
                raise UsageError(f"{path}: {fault}; pass --unverified to import it all the same")
            verified = False
        digest.update(content)
        try:
            state = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)["model_state_dict"]
            state = {key.removeprefix("module."): value for key, value in state.items()}
            weight_set.get_submodule(checkpoint.key).load_state_dict(state)
        except Exception as error:  # torch.load raises nearly any type on a damaged file
            raise UsageError(f"{path}: not a checkpoint in the published layout: {_cause(error)}") from error

    if verified:
        provenance = {"repository": REPOSITORY, "commit": COMMIT, "doi": "10.1016/j.neuroimage.2021.118464"}
        return weight_set.described(provenance=provenance)
    return weight_set.described(
        name=f"unverified-{digest.hexdigest()[:8]}",
        notice="These weights are not the published files, so the paper's accuracy does not apply to them.",
        provenance={"checkpoints_sha256": digest.hexdigest()},
    )


def _cause(error: Exception) -> str:
    """PyTorch names what it refused only after long advice on how to load the file unsafely."""
    if refused := re.search(r"GLOBAL (\S+)", str(error)):
        return f"it holds the Python object {refused[1]}, and only tensors are loaded, since objects can run code"
    return " ".join(str(error).rpartition("WeightsUnpickler error:")[2].split())[:300]


def export_checkpoints(weight_set: WeightSet, folder: Path) -> None:
    """Write the set in the published layout, with the two index files that the published code reads."""
    weight_set = as_plain(weight_set)
    about = weight_set.about
    if not about.of_bulbs or about.localizer is None or about.corrector or about.normalisation != "none":
        raise UsageError(f"{about.name}: the published layout holds only a plain set for the olfactory bulbs")
    for ours, theirs in ((about.localizer, LOCALIZER), (about.segmenter, SEGMENTER)):
        widened = replace(ours, channels=max(ours.channels, theirs.channels), kernel=max(ours.kernel, theirs.kernel))
        if replace(widened, window=theirs.window) != theirs:
            raise UsageError(f"{about.name}: {ours} does not fit into the published {theirs}")
        if ours.window not in (None, theirs.window):
            logger.warning(
                "%s was trained on windows of %d voxels. The published code will run it on %d, and may segment badly.",
                *(about.name, ours.window, theirs.window),
            )
    if about.mirrored:
        logger.warning("%s is averaged over a left-right flip. The published code will not do that.", about.name)
    if about.threshold != 0.5:
        logger.warning("%s has the threshold %g. The published code will use 0.5.", about.name, about.threshold)
    for checkpoint in CHECKPOINTS:
        path = folder / checkpoint.path
        if path.is_file() and checkpoint.fault(path.read_bytes()) is None:
            raise UsageError(f"{path}: is a published checkpoint, and would be replaced; choose another --out")

    full, own = WeightSet(Description("full", LOCALIZER, SEGMENTER)), OwnFiles(folder)
    indexes: dict[Path, list[str]] = {}
    for checkpoint in CHECKPOINTS:
        source, target = (s.get_submodule(checkpoint.key).state_dict() for s in (weight_set, full))
        state = {f"module.{key}": _padded(key, source[key], like) for key, like in target.items()}
        path = folder / checkpoint.path
        own.write(path, serialised({"model_state_dict": state}))
        number = VIEWS.index(checkpoint.view) * SEGMENTER.folds + checkpoint.fold - 1
        indexes.setdefault(path.with_name(f"{path.parent.name}_weights.yml"), []).append(f"{number}: {path.name}\n")
    for path, lines in indexes.items():
        own.write(path, "".join(sorted(lines, key=lambda line: int(line.partition(":")[0]))))


def _padded(key: str, tensor: Tensor, like: Tensor) -> Tensor:
    """New channels stay 0 through every layer, and a kernel's new rim adds nothing."""
    result = torch.ones_like(like) if key.endswith("running_var") else torch.zeros_like(like)
    starts = [0 if axis < 2 else (like.shape[axis] - n) // 2 for axis, n in enumerate(tensor.shape)]
    result[tuple(slice(start, start + n) for start, n in zip(starts, tensor.shape, strict=True))] = tensor
    return result
