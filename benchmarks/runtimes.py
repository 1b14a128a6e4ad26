"""Time one segmenter of the published size on one 96×96 slice in other runtimes, with what each costs to start.

Needs `pip install onnx onnxruntime openvino`, and a C++ compiler for torch.compile.
"""

import io
import sys
import time
from collections.abc import Callable
from typing import Any

import torch
from olfbulb.networks import AttFastSurferCNN, attention
from olfbulb.networks.predictor import folded

FOCUS = [28, 68, 28, 68]
QUERIES_PER_CHUNK = 576
SLICES = 5


class Focused(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.network = folded(AttFastSurferCNN()).to(memory_format=torch.channels_last)
        for name, parameter in self.named_parameters():
            if name.endswith("gamma"):
                parameter.data.fill_(0.1)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.network(x, FOCUS)


def as_onnx(network: Focused, x: torch.Tensor) -> bytes:
    """Exported, the fused attention would become the whole N×N map, so it is written out in chunks."""

    def chunked(query: torch.Tensor, key: torch.Tensor, value: torch.Tensor) -> torch.Tensor:
        keys = key.transpose(1, 2)
        return torch.cat([(part @ keys).softmax(2) @ value for part in query.split(QUERIES_PER_CHUNK, 1)], 1)

    def unpool(x: torch.Tensor, indices: torch.Tensor, _: Any, output_size: list[int]) -> torch.Tensor:
        flat = x.new_zeros(*x.shape[:2], output_size[0] * output_size[1])
        return flat.scatter(2, indices.flatten(2), x.flatten(2)).view(*x.shape[:2], *output_size)

    attention._attend, torch.nn.functional.max_unpool2d = chunked, unpool
    torch.onnx.export(network, (x,), content := io.BytesIO(), input_names=["x"], dynamo=False)
    return content.getvalue()


def start(runtime: str, network: Focused, x: torch.Tensor) -> Callable[[], Any]:
    if runtime == "onnxruntime":
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = torch.get_num_threads()
        session = onnxruntime.InferenceSession(as_onnx(network, x), options)
        return lambda: session.run(None, {"x": x.contiguous().numpy()})[0]
    if runtime == "openvino":
        import openvino

        core, settings = openvino.Core(), {"INFERENCE_NUM_THREADS": torch.get_num_threads()}
        model = core.compile_model(core.read_model(as_onnx(network, x)), "CPU", settings)
        return lambda: model(x.contiguous().numpy())[0]
    compiled = torch.compile(network) if runtime == "compile" else network
    return lambda: compiled(x)


def main(runtime: str) -> None:
    """`runtime` is torch, compile, onnxruntime or openvino."""
    torch.set_grad_enabled(False)
    network, x = Focused().eval(), torch.rand(1, 3, 96, 96).contiguous(memory_format=torch.channels_last)
    expected, times = network(x), [time.perf_counter()]
    run = start(runtime, network, x)
    for _ in range(1 + SLICES):
        result = run()
        times.append(time.perf_counter())
    error = (torch.as_tensor(result) - expected).abs().max()
    each = (times[-1] - times[1]) / SLICES
    print(f"{runtime}: {each:.3f} s per slice, {times[1] - times[0] - each:.1f} s to start, logits within {error:.0e}")


if __name__ == "__main__":
    main(sys.argv[1])
