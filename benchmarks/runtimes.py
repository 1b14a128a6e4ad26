"""Time olfbulb with its networks in another runtime: over 20 scans, or on one slice of a published-size segmenter.

python benchmarks/runtimes.py RUNTIME [SCAN]

RUNTIME is torch, onnxruntime or openvino, which need `pip install onnx onnxruntime openvino`. `grouped` times the
starter's main convolution for four folds, one by one and as one grouped convolution.
"""

import io
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import olfbulb
import torch
from olfbulb.networks import AttFastSurferCNN, attention, predictor
from torch import Tensor, nn
from torch.nn import functional as F

FOCUS = [28, 68, 28, 68]
QUERIES_PER_CHUNK = 576
SCANS, REPEATS = 20, 5
CONVERTING = threading.Lock()


class Focused(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        network = AttFastSurferCNN()
        for name, parameter in network.named_parameters():
            if name.endswith("gamma"):
                parameter.data.fill_(0.1)
        self.network = predictor.folded(network).to(memory_format=torch.channels_last)

    def forward(self, x: Tensor) -> Tensor:
        return self.network(x, FOCUS)


def as_onnx(network: nn.Module, x: Tensor) -> bytes:
    """Exported, the fused attention would become the whole N×N map, so it is written out in chunks."""

    def chunked(_: Any, query: Tensor, key: Tensor, value: Tensor) -> Tensor:
        keys, starts = key.transpose(1, 2), range(0, int(query.shape[1]), QUERIES_PER_CHUNK)
        return torch.cat([(query[:, i : i + QUERIES_PER_CHUNK] @ keys).softmax(2) @ value for i in starts], 1)

    def unpool(x: Tensor, indices: Tensor, _: Any, output_size: list[int]) -> Tensor:
        flat = x.new_zeros(*x.shape[:2], output_size[0] * output_size[1])
        return flat.scatter(2, indices.flatten(2), x.flatten(2)).view(*x.shape[:2], *output_size)

    attention.SelfAttention._attend, F.max_unpool2d = chunked, unpool
    with torch.inference_mode(False):
        content, example = io.BytesIO(), torch.rand(x.shape)
        torch.onnx.export(network, (example,), content, input_names=["x"], dynamo=False)
    return content.getvalue()


class Converted:
    """Stands in for a network. It is converted once for each shape of batch, and runs on the caller's thread."""

    def __init__(self, runtime: str, network: nn.Module) -> None:
        self.runtime, self.network, self.runs = runtime, network, {}

    def to(self, *_: Any, **__: Any) -> "Converted":
        return self

    def __call__(self, x: Tensor) -> Tensor:
        with CONVERTING:
            if x.shape not in self.runs:
                self.runs[x.shape] = self._start(as_onnx(self.network, x))
        return torch.from_numpy(self.runs[x.shape](x.contiguous().numpy()))

    def _start(self, model: bytes) -> Callable[[np.ndarray], np.ndarray]:
        if self.runtime == "onnxruntime":
            import onnxruntime

            options = onnxruntime.SessionOptions()
            options.intra_op_num_threads = 1
            session = onnxruntime.InferenceSession(model, options)
            return lambda x: session.run(None, {"x": x})[0]
        import openvino

        core = openvino.Core()
        settings = {"INFERENCE_NUM_THREADS": 1, "ENABLE_CPU_PINNING": False, "INFERENCE_PRECISION_HINT": "f32"}
        compiled, own = core.compile_model(core.read_model(model), "CPU", settings), threading.local()

        def run(x: np.ndarray) -> np.ndarray:
            if not hasattr(own, "request"):
                own.request = compiled.create_infer_request()
            return own.request.infer(x)[0]

        return run


def timed(function: Callable[[], Any], count: int) -> tuple[float, float, Any]:
    """The seconds that the first call takes longer, those of each further call, and the last result."""
    times = [time.perf_counter()]
    for _ in range(count):
        result = function()
        times.append(time.perf_counter())
    each = (times[-1] - times[1]) / (count - 1)
    return times[1] - times[0] - each, each, result


def cohort(runtime: str, scan: str) -> None:
    expected, folded = olfbulb.Segmenter("starter-0.2")(scan), predictor.folded
    if runtime != "torch":
        predictor.folded = lambda network: Converted(runtime, folded(network))
    segmenter = olfbulb.Segmenter("starter-0.2")
    start, each, result = timed(lambda: segmenter(scan), SCANS)
    differ = np.count_nonzero(np.asarray(result.labels.dataobj) != np.asarray(expected.labels.dataobj))
    print(f"{runtime}: {each:.2f} s per scan, {start:.1f} s to start, {differ} voxels differ")


@torch.inference_mode()
def one_slice(runtime: str, network: Focused) -> None:
    x = torch.rand(1, 3, 96, 96).contiguous(memory_format=torch.channels_last)
    expected, run = network(x), network if runtime == "torch" else Converted(runtime, network)
    start, each, result = timed(lambda: run(x), 1 + REPEATS)
    error = (result - expected).abs().max()
    print(f"{runtime}: {each:.3f} s per slice, {start:.1f} s to start, logits within {error:.0e}")


@torch.inference_mode()
def grouped() -> None:
    for groups in (1, 4):
        x = torch.rand(8, 16 * groups, 32, 32).contiguous(memory_format=torch.channels_last)
        layer = nn.Conv2d(16 * groups, 16 * groups, 3, padding=1, groups=groups).to(memory_format=torch.channels_last)
        _, each, _ = timed(lambda: layer(x), 300)  # noqa: B023
        print(f"{groups} at once: {1000 * each / groups:.2f} ms per fold")


def main(runtime: str, scan: str | None = None) -> None:
    if scan:
        return cohort(runtime, scan)
    torch.set_num_threads(1)
    return grouped() if runtime == "grouped" else one_slice(runtime, Focused().eval())


if __name__ == "__main__":
    main(*sys.argv[1:])
