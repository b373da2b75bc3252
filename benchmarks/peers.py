"""The leanest live path that an engineer would write on a general runtime.

A peer does less than the product: one high-pass, the four new STFT columns, and one call per level
on its newest segment. It has no resampling, mains filter, gain control, signal check or heart rate.
"""

import sys
from functools import partial
from typing import Any, Callable, Dict, List, Sequence

import numpy as np
from scipy.signal import butter, lfilter

from edge.backends.onnx.backend import open_session
from edge.backends.onnx.export import INPUT, OUTPUT, onnx_from_part, onnx_from_step
from edge.backends.onnx.second import onnx_from_second
from edge.backends.reference import ReferenceBackend
from edge.extras import require
from edge.models.graph import Conv, Dense, MaxPool
from edge.models.rhythm import TRUNK, RhythmModel
from edge.models.stepping import step_of

Forward = Callable[[np.ndarray], np.ndarray]
Runtime = Callable[[RhythmModel, int], Forward]


def onnx_runtime(model: RhythmModel, level: int) -> Forward:
    """A level in ONNX Runtime, on one thread, with every graph optimisation."""
    session = open_session(onnx_from_part(model, level))
    return lambda image: session.run([OUTPUT], {INPUT: image})[0]


def _openvino_request(onnx: Any, shape: Sequence[int] = ()) -> Any:
    sys.modules["openvino_telemetry"] = None  # type: ignore[assignment]  # it would report usage
    core = require("openvino", "benchmarks").Core()
    graph = core.read_model(onnx.SerializeToString())
    if shape:
        graph.reshape(shape)
    settings = {
        "PERFORMANCE_HINT": "LATENCY",
        "INFERENCE_NUM_THREADS": 1,
        "INFERENCE_PRECISION_HINT": "f32",
        "ENABLE_CPU_PINNING": False,
    }
    return core.compile_model(graph, "CPU", settings).create_infer_request()


def openvino(model: RhythmModel, level: int, batch: int = 1) -> Forward:
    """A level in OpenVINO: one thread, FP32, a static shape, and no copy in or out."""
    shape = [batch, *model.networks[level - 1].input_shape]
    request = _openvino_request(onnx_from_part(model, level), shape)
    return lambda image: request.infer(image, share_inputs=True, share_outputs=True)[0]


def pytorch(model: RhythmModel, level: int) -> Forward:
    """A level in PyTorch: one thread, channels last, and no autograd."""
    torch = require("torch", "benchmarks")
    torch.set_num_threads(1)
    functional = torch.nn.functional
    steps: List[Callable[[Any], Any]] = []
    for layer in model.networks[level - 1].layers:
        if isinstance(layer, MaxPool):
            steps.append(partial(functional.max_pool2d, kernel_size=layer.size))
            continue
        assert isinstance(layer, (Conv, Dense)), "the paper's networks have no other layer"
        weight, bias = torch.tensor(layer.weight), torch.tensor(layer.bias)
        if isinstance(layer, Conv):
            weight = weight.to(memory_format=torch.channels_last)
            steps.append(partial(functional.conv2d, weight=weight, bias=bias, padding=1))
        else:
            steps.append(partial(torch.flatten, start_dim=1))
            steps.append(partial(functional.linear, weight=weight, bias=bias))
        if layer.relu:
            steps.append(torch.relu_)

    @torch.inference_mode()
    def forward(image: np.ndarray) -> np.ndarray:
        values = torch.from_numpy(image)
        for step in steps:
            values = step(values)
        return values.softmax(1).numpy()

    return forward


RUNTIMES: Dict[str, Runtime] = {
    "ONNX Runtime": onnx_runtime,
    "OpenVINO": openvino,
    "PyTorch": pytorch,
}


def networks_alone(model: RhythmModel, seconds: np.ndarray) -> Dict[str, Callable[[], Any]]:
    """Each peer's call for a model with a trunk: our own step and levels, and nothing else.

    No pipeline on that runtime can be faster. The inputs are those of the last conditioned second,
    bound in advance, and the answer to them is checked against the reference.
    """
    graph, feed = onnx_from_second(model, "fp32")
    session, request = open_session(graph), _openvino_request(graph)
    reference, image = ReferenceBackend(model), model.stft.image(seconds.ravel())[None]
    outputs = list(feed.values())
    for at, second in enumerate(seconds, 1):
        scores = reference.step([0], second[None])
        outputs[0] = np.concatenate((feed[INPUT], image[..., : at * model.columns_per_second]), 3)
        outputs[0] = outputs[0][..., -feed[INPUT].shape[3] :].copy()
        feed = dict(zip(feed, outputs))
        outputs = session.run(None, feed)
    for found in (outputs[0], request.infer(feed)[0]):
        np.testing.assert_allclose(found[0], np.append(scores.newest, scores.features), atol=1e-3)
    bound = session.io_binding()
    for name, values in feed.items():
        bound.bind_cpu_input(name, values)
    for each in session.get_outputs():
        bound.bind_output(each.name)
    return {
        "ONNX Runtime": partial(session.run_with_iobinding, bound),
        "OpenVINO": partial(request.infer, share_outputs=True),
        "ONNX Runtime, a call for each network": _call_for_each_network(model),
    }


def _call_for_each_network(model: RhythmModel) -> Callable[[], Any]:
    step = step_of(model.parts[TRUNK], model.columns_per_second)
    graphs = [onnx_from_part(model, level) for level in range(1, model.levels + 1)]
    calls = []
    for session in map(open_session, (onnx_from_step(model, step, engine=False), *graphs)):
        feed = {x.name: np.ones((1, *x.shape[1:]), np.float32) for x in session.get_inputs()}
        calls.append(partial(session.run, None, feed))
    return lambda: [call() for call in calls]


class Peer:
    """One stream at the model's rate. Its answers count from the first full window on."""

    def __init__(self, model: RhythmModel, runtime: Runtime) -> None:
        self._stft = stft = model.stft
        self._forwards: List[Forward] = [runtime(model, s) for s in range(1, model.levels + 1)]
        self._high_pass = butter(2, 0.5, "highpass", fs=model.rate)
        self._filter_state = np.zeros(2)
        self._taper = stft.taper()
        self._frames = np.arange(0, model.rate, stft.hop)[:, None] + np.arange(stft.window)
        self._signal = np.zeros(stft.overlap + model.rate)
        self._image = np.zeros((1, *model.networks[-1].input_shape), np.float32)
        self._scores = np.zeros((model.window_seconds, model.levels, len(model.classes)))
        self._weights = np.zeros((model.window_seconds, model.levels))
        for row, weight in enumerate(model.fusion_table()[-1]):
            self._weights[:: 1 << row, row] = weight * (1 << row) / model.window_seconds

    def push(self, second: np.ndarray) -> np.ndarray:
        """One live decision's probabilities."""
        filtered, self._filter_state = lfilter(*self._high_pass, second, zi=self._filter_state)
        return self.push_conditioned(filtered)

    def push_conditioned(self, second: np.ndarray) -> np.ndarray:
        """The same without the filter, to be checked against the product."""
        new = len(self._frames)
        self._signal = np.concatenate((self._signal[len(second) :], second))
        spectrum = np.fft.rfft(self._signal[self._frames] * self._taper)[:, : self._stft.bins]
        self._image[..., :-new] = self._image[..., new:]
        self._image[..., -new:] = np.log1p(np.abs(spectrum)).T
        self._scores[1:] = self._scores[:-1]
        for row, forward in enumerate(self._forwards):
            self._scores[0, row] = forward(np.ascontiguousarray(self._image[..., -(new << row) :]))
        return self._weights.ravel() @ self._scores.reshape(self._weights.size, -1)
