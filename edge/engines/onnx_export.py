"""One ONNX graph per level, from the graph description."""

from pathlib import Path
from typing import Any, Dict, List, Sequence

import numpy as np

from edge.atomic import write_atomically
from edge.engines.platform import probe
from edge.engines.ranges import STEPS
from edge.engines.scales import calibration_cache, scales_of
from edge.errors import EdgeError
from edge.extras import require
from edge.models.graph import Conv, Dense, MaxPool, Network
from edge.models.model import Model

# The newest that TensorRT 8.2 and ONNX Runtime 1.10, the last for a TX2, both read.
OPSET = 13
IR_VERSION = 7
INPUT = "spectrogram"
OUTPUT = "probabilities"
_XAVIER_TENSORRT = "8.5.2"  # on the oldest Jetson that has INT8


class _Chain:
    """Nodes that each read the one before, with their constants."""

    def __init__(self, onnx: Any, precision: str) -> None:
        self._onnx = onnx
        self._tensors = require("onnx.numpy_helper", "onnx")  # onnx 1.11 does not import it itself
        self._dtype = np.float16 if precision == "fp16" else np.float32
        self.nodes: List[Any] = []
        self.constants: List[Any] = []
        self.last = INPUT

    def append(self, op: str, output: str, *constants: str, **attributes: Any) -> None:
        self.last = self._node(op, [self.last, *constants], output, **attributes)

    def weights(self, name: str, values: np.ndarray) -> str:
        if np.abs(values).max() > np.finfo(self._dtype).max:
            raise EdgeError(f"The weights {name} are too large for FP16. Use --precision fp32.")
        return self._constant(name, values.astype(self._dtype))

    def quantised(self, source: str, steps: Any, axis: int) -> str:
        """`source` after a Q/DQ pair. TensorRT 8.2 needs the zero point and the axis written."""
        scale = self._constant(f"{source}.scale", np.asarray(steps, np.float32))
        zero = self._constant(f"{source}.zero", np.zeros(np.shape(steps), np.int8))
        packed = self._node("QuantizeLinear", [source, scale, zero], f"{source}.q", axis=axis)
        return self._node("DequantizeLinear", [packed, scale, zero], f"{source}.dq", axis=axis)

    def _constant(self, name: str, values: np.ndarray) -> str:
        self.constants.append(self._tensors.from_array(values, name))
        return name

    def _node(self, op: str, inputs: Sequence[str], output: str, **attributes: Any) -> str:
        self.nodes.append(self._onnx.helper.make_node(op, inputs, [output], output, **attributes))
        return output


def tensor_names(network: Network) -> List[str]:
    """The input's name, then each layer's output's: the counterpart of `Network.shapes`."""
    return [INPUT] + [
        f"layer{position}.relu" if getattr(layer, "relu", False) else f"layer{position}"
        for position, layer in enumerate(network.layers, 1)
    ]


def onnx_from_level(
    model: Model, level: int, precision: str = "fp32", every_layer: bool = False
) -> Any:
    """A level's network as an `onnx.ModelProto` with a dynamic batch, and FP32 in and out.

    With `every_layer`, each layer's output follows the probabilities as an output of the graph.
    """
    onnx = require("onnx", "onnx")
    helper, single, half = onnx.helper, onnx.TensorProto.FLOAT, onnx.TensorProto.FLOAT16
    network = model.networks[level - 1]
    chain = _Chain(onnx, precision)
    if precision == "fp16":
        chain.append("Cast", f"{INPUT}.half", to=half)
    _append_layers(
        chain, network, scales_of(model).levels[level - 1] if precision == "int8" else {}
    )
    if precision == "fp16":
        chain.append("Cast", "logits", to=single)
    chain.append("Softmax", OUTPUT, axis=1)

    def batch_of(name: str, shape: Sequence[int], kind: int = single) -> Any:
        return helper.make_tensor_value_info(name, kind, ["batch", *shape])

    outputs = [batch_of(OUTPUT, [len(model.classes)])]
    if every_layer:
        for name, shape in zip(tensor_names(network)[1:], network.shapes()[1:]):
            outputs.append(batch_of(name, shape, half if precision == "fp16" else single))
    inputs = [batch_of(INPUT, network.input_shape)]
    return helper.make_model(
        helper.make_graph(chain.nodes, f"level{level}", inputs, outputs, chain.constants),
        producer_name="ecg-edge",
        ir_version=IR_VERSION,
        opset_imports=[helper.make_opsetid("", OPSET)],
    )


def _append_layers(chain: _Chain, network: Network, steps: Dict[int, float]) -> None:
    """Given `steps`, convolutions are quantised. Dense layers do too little work to be worth it."""
    for position, (layer, shape) in enumerate(zip(network.layers, network.shapes()), 1):
        name = f"layer{position}"
        if isinstance(layer, MaxPool):
            chain.append("MaxPool", name, kernel_shape=layer.size, strides=layer.size)
            continue
        weight = chain.weights(f"{name}.weight", layer.weight)
        bias = chain.weights(f"{name}.bias", layer.bias)
        if isinstance(layer, Conv):
            if steps:
                chain.last = chain.quantised(chain.last, steps[position], axis=1)
                # The floor keeps the scale of a map of zeros positive, as TensorRT demands.
                largest = np.maximum(np.abs(layer.weight).max(axis=(1, 2, 3)), 1e-6)
                weight = chain.quantised(weight, largest / STEPS, axis=0)
            kernel = layer.weight.shape[2:]
            pads = [size // 2 for size in kernel] * 2
            chain.append("Conv", name, weight, bias, kernel_shape=kernel, pads=pads)
        else:
            if len(shape) > 1:
                chain.append("Flatten", f"{name}.flat", axis=1)
            chain.append("Gemm", name, weight, bias, transB=1)
        if layer.relu:
            chain.append("Relu", f"{name}.relu")


def export_graphs(model: Model, precision: str, folder: Path) -> List[Path]:
    """Write each level's graph."""
    paths = []
    for level in range(1, model.levels + 1):
        paths.append(folder / f"level{level}.{precision}.onnx")
        write_atomically(paths[-1], onnx_from_level(model, level, precision).SerializeToString())
    return paths


def export_calibration_caches(model: Model, folder: Path) -> List[Path]:
    """Write each level's scales as a calibration cache for its FP32 graph."""
    tensorrt = probe().tensorrt or _XAVIER_TENSORRT
    paths = []
    for level, (network, steps) in enumerate(zip(model.networks, scales_of(model).levels), 1):
        by_tensor = {}
        for position, (name, shape) in enumerate(zip(tensor_names(network), network.shapes()), 1):
            # Clipping commutes with a maximum, so a pool's input takes the scale of its output.
            reader = min((at for at in steps if at >= position), default=None)
            if reader is not None:
                by_tensor[name] = steps[reader]
                if isinstance(network.layers[position - 1], Dense) and len(shape) > 1:
                    by_tensor[f"layer{position}.flat"] = steps[reader]
        paths.append(folder / f"level{level}.calibration")
        write_atomically(paths[-1], calibration_cache(by_tensor, tensorrt))
    return paths
