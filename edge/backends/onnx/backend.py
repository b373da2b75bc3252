"""The exported graphs in ONNX Runtime, on one CPU thread."""

import re
from typing import Any

import numpy as np

from edge.backends.base import BackendUnavailable, Runner
from edge.backends.onnx.export import INPUT, OUTPUT, onnx_from_part
from edge.backends.streaming import StreamingBackend
from edge.errors import EdgeError
from edge.extras import require
from edge.models.base import AnyModel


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
        try:
            self._sessions = {
                part: open_session(onnx_from_part(model, part, precision)) for part in model.parts
            }
        except EdgeError as error:
            raise BackendUnavailable(str(error)) from error
        except Exception as error:  # its own share no base class
            raise BackendUnavailable(self._refusal(error)) from error

    def _forward(self, part: int, images: np.ndarray) -> np.ndarray:
        try:
            return self._sessions[part].run([OUTPUT], {INPUT: images})[0]
        except Exception as error:
            raise EdgeError(self._refusal(error)) from error

    def _refusal(self, error: Exception) -> str:
        return (
            f"ONNX Runtime cannot run {self.model.name}: {runtime_said(error)}. "
            "Upgrade onnxruntime, or choose another --backend."
        )


class OnnxBackend(StreamingBackend, OnnxRunner):
    """The same, for streams."""
