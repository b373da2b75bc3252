"""The exported graphs in ONNX Runtime, on one CPU thread."""

import re
import time
from contextlib import contextmanager
from typing import Any, Dict, Iterator, Sequence, Type

import numpy as np

from edge.backends.base import BackendUnavailable, Batch, Runner
from edge.backends.onnx.export import INPUT, OUTPUT, onnx_from_part
from edge.backends.onnx.second import onnx_from_second
from edge.backends.streaming import StreamingBackend
from edge.errors import EdgeError
from edge.extras import require
from edge.models.base import AnyModel
from edge.models.rhythm import RhythmModel


def open_session(graph: Any) -> Any:
    """An ONNX Runtime session for an `onnx.ModelProto`."""
    runtime = require("onnxruntime", "onnx")
    options = runtime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3  # errors only
    # Its integer kernels round biases, and saturate on some CPUs. TensorRT's do neither, so Q/DQ
    # nodes are run as they are written.
    options.add_session_config_entry("session.disable_quant_qdq", "1")
    return runtime.InferenceSession(
        graph.SerializeToString(), options, providers=["CPUExecutionProvider"]
    )


def runtime_said(error: Exception) -> str:
    """An error of ONNX Runtime on one line, without the places in its own source."""
    said = re.sub(r"^\[ONNXRuntimeError\] : \d+ : \w+ : |/\S+\.(cc|h):\d+ ", "", str(error))
    return f"{' '.join(said.split()):.300}".rstrip(".")


class OnnxRunner(Runner):
    """Shows what the graphs of `export` answer. FP16 and INT8 are here to be judged, not fast."""

    name = "onnx"
    precisions = ("fp32", "fp16", "int8")
    reads_onnx = True

    def __init__(self, model: AnyModel, precision: str = "fp32") -> None:
        super().__init__(model, precision)
        with self._refusing(BackendUnavailable):
            self._sessions = {
                part: open_session(onnx_from_part(model, part, precision)) for part in model.parts
            }

    def _forward(self, part: int, images: np.ndarray) -> np.ndarray:
        with self._refusing(EdgeError):
            return self._sessions[part].run([OUTPUT], {INPUT: images})[0]

    @contextmanager
    def _refusing(self, kind: Type[EdgeError]) -> Iterator[None]:
        try:
            yield
        except EdgeError as error:
            raise kind(str(error)) from error
        except Exception as error:  # ONNX Runtime's own share no base class
            raise kind(
                f"ONNX Runtime cannot run {self.model.name}: {runtime_said(error)}. "
                "Upgrade onnxruntime, or choose another --backend."
            ) from error


class _Stream:
    """The state of `onnx_from_second`, in two sets of arrays that are read and written in turn."""

    def __init__(self, session: Any, model: RhythmModel, silence: Dict[str, np.ndarray]) -> None:
        self._session, self._stft = session, model.stft
        self._tail = np.zeros(model.stft.overlap, np.float32)
        self._columns, *state = (values.copy() for values in silence.values())
        self._result = np.empty(session.get_outputs()[0].shape, np.float32)
        self._states = (state, [np.empty_like(values) for values in state])
        self._bindings = [session.io_binding() for _ in self._states]
        for binding, old, new in zip(self._bindings, self._states, self._states[::-1]):
            for bind, ends, arrays in (
                (binding.bind_input, session.get_inputs(), (self._columns, *old)),
                (binding.bind_output, session.get_outputs(), (self._result, *new)),
            ):
                for end, each in zip(ends, arrays):
                    bind(end.name, "cpu", 0, each.dtype.type, each.shape, each.ctypes.data)

    def advance(self, seconds: np.ndarray) -> None:
        """Take rows of the next seconds."""
        signal, width = seconds.ravel(), self._columns.shape[-1]
        image = self._stft.image(signal, self._tail)
        self._image = np.concatenate((self._columns[0], image), axis=-1)
        self._tail = signal[len(signal) - len(self._tail) :].copy()
        step = image.shape[-1] // len(seconds)
        self._ends = range(width + step, self._image.shape[-1] + 1, step)

    def run(self) -> np.ndarray:
        """A row of results for each of them."""
        results = np.empty((len(self._ends), self._result.size), np.float32)
        for row, end in enumerate(self._ends):
            self._columns[0] = self._image[..., end - self._columns.shape[-1] : end]
            self._session.run_with_iobinding(self._bindings[0])
            self._bindings.reverse()
            results[row] = self._result
        return results


class OnnxBackend(StreamingBackend, OnnxRunner):
    """The same, for streams. With a trunk, a second is one call that computes only what is new."""

    def __init__(self, model: RhythmModel, streams: int = 1, precision: str = "fp32") -> None:
        super().__init__(model, streams, precision)
        self._stepped: Dict[int, _Stream] = {}
        if model.trunk is not None:
            with self._refusing(BackendUnavailable):
                graph, self._silence = onnx_from_second(model, precision)
                self._second = open_session(graph)

    def score(self, batch: Batch, count: int) -> None:
        if self.model.trunk is None:
            super().score(batch, count)
            return
        self.check_open()
        order = np.argsort(batch.streams[:count], kind="stable")
        is_first = (np.diff(batch.streams[order], prepend=-1) != 0) | (batch.ages[order] == 1)
        with self._refusing(EdgeError):
            for rows in np.split(order, np.flatnonzero(is_first))[1:]:
                stream, age = batch.streams[rows[0]], batch.ages[rows[0]]
                batch.results[rows] = self._advanced(stream, age, batch.seconds[rows]).run()

    def _step(self, streams: Sequence[int], ages: Sequence[int], seconds: np.ndarray) -> np.ndarray:
        if self.model.trunk is None:
            return super()._step(streams, ages, seconds)
        with self._refusing(EdgeError):
            advanced = list(map(self._advanced, streams, ages, seconds[:, None]))
            stft_ended = time.perf_counter()
            results = np.concatenate([each.run() for each in advanced])
        self._stage_ends = (stft_ended, time.perf_counter())
        return results

    def _advanced(self, stream: int, age: int, seconds: np.ndarray) -> _Stream:
        if age == 1:
            self._stepped[stream] = _Stream(self._second, self.model, self._silence)
        self._stepped[stream].advance(seconds)
        return self._stepped[stream]
