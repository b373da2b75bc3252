"""The exported graphs in ONNX Runtime, on one CPU thread."""

from typing import Any

import numpy as np

from edge.backends.base import BackendUnavailable
from edge.backends.streaming import StreamingBackend
from edge.engines.onnx_export import INPUT, OUTPUT, onnx_from_level
from edge.errors import EdgeError
from edge.extras import require
from edge.models.model import Model


def open_session(graph: Any) -> Any:
    """An ONNX Runtime session for an `onnx.ModelProto`."""
    runtime = require("onnxruntime", "onnx")
    options = runtime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    return runtime.InferenceSession(
        graph.SerializeToString(), options, providers=["CPUExecutionProvider"]
    )


class OnnxBackend(StreamingBackend):
    """Shows that what `export` writes gives the reference's answers."""

    name = "onnx"

    def __init__(self, model: Model, streams: int = 1, precision: str = "fp32") -> None:
        super().__init__(model, streams, precision)
        try:
            self._sessions = [
                open_session(onnx_from_level(model, level)) for level in range(1, model.levels + 1)
            ]
        except EdgeError as error:
            raise BackendUnavailable(str(error)) from error

    def _forward(self, level: int, images: np.ndarray) -> np.ndarray:
        return self._sessions[level - 1].run([OUTPUT], {INPUT: images})[0]
