"""One ONNX graph per level, from the graph description."""

from typing import Any, List

from edge.extras import require
from edge.models.graph import Conv, MaxPool
from edge.models.model import Model

# The newest that TensorRT 8.2 and ONNX Runtime 1.10, the last for a TX2, both read.
OPSET = 13
IR_VERSION = 7
INPUT = "spectrogram"
OUTPUT = "probabilities"


def onnx_from_level(model: Model, level: int) -> Any:
    """A level's FP32 network as an `onnx.ModelProto` with a dynamic batch."""
    onnx = require("onnx", "onnx")
    helper = onnx.helper
    network = model.networks[level - 1]
    nodes: List[Any] = []
    weights: List[Any] = []

    def append(op: str, output: str, *constants: str, **attributes: Any) -> None:
        source = nodes[-1].output[0] if nodes else INPUT
        nodes.append(helper.make_node(op, [source, *constants], [output], output, **attributes))

    for position, (layer, shape) in enumerate(zip(network.layers, network.shapes()), 1):
        name = f"layer{position}"
        if isinstance(layer, MaxPool):
            append("MaxPool", name, kernel_shape=layer.size, strides=layer.size)
            continue
        constants = (f"{name}.weight", f"{name}.bias")
        weights += map(onnx.numpy_helper.from_array, (layer.weight, layer.bias), constants)
        if isinstance(layer, Conv):
            kernel = layer.weight.shape[2:]
            pads = [size // 2 for size in kernel] * 2
            append("Conv", name, *constants, kernel_shape=kernel, pads=pads)
        else:
            if len(shape) > 1:
                append("Flatten", f"{name}.flat", axis=1)
            append("Gemm", name, *constants, transB=1)
        if layer.relu:
            append("Relu", f"{name}.relu")
    append("Softmax", OUTPUT, axis=1)

    def batch_of(name: str, *shape: int) -> Any:
        return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", *shape])

    graph = helper.make_graph(
        nodes,
        f"level{level}",
        [batch_of(INPUT, *network.input_shape)],
        [batch_of(OUTPUT, len(model.classes))],
        weights,
    )
    return helper.make_model(
        graph,
        producer_name="ecg-edge",
        ir_version=IR_VERSION,
        opset_imports=[helper.make_opsetid("", OPSET)],
    )
