"""Any graph in INT8, and that of an `OnnxNetwork` in FP16 too."""

from typing import Any, Dict, List, Mapping

import numpy as np

from edge.backends.onnx.graphs import (
    Editor,
    custom_operators,
    is_external,
    messages_in,
    onnx_library,
    opset_of,
    parsed,
    prune,
)
from edge.errors import EdgeError
from edge.models.onnx_network import ONNX_FILE, OnnxNetwork
from edge.models.scales import STEPS

# The others stay in FP32: norms, powers and long sums overflow in FP16.
_IN_HALF = {"Conv", "Gemm", "MatMul", "LSTM", "GRU", "RNN", "MaxPool", "AveragePool", "Add"}
_IN_HALF |= {"Relu", "LeakyRelu", "Tanh", "Concat", "Flatten", "Reshape", "Transpose"}
_FIRST_OPSET_WITH_INT8 = 13  # with a scale for each channel


def convolutions_of(graph: Any) -> List[Any]:
    """The convolutions that INT8 quantises: those with constant weights."""
    constants = {each.name for each in graph.initializer}
    return [x for x in graph.node if x.op_type == "Conv" and constants.intersection(x.input[1:2])]


def onnx_in_precision(
    network: OnnxNetwork, precision: str, steps: Mapping[int, float], every_layer: bool = False
) -> Any:
    """As `onnx_from_part`, with a batch of one. `steps` are the INT8 scales, by position."""
    model = _checked(network)
    graph = model.graph
    if every_layer:
        _tap(graph)
    if precision == "fp16":
        _to_half(model)
    elif precision == "int8":
        if opset_of(model) < _FIRST_OPSET_WITH_INT8:
            raise EdgeError("INT8 needs opset 13. Export the network with that, and import it.")
        quantise(graph, dict(zip((x.output[0] for x in convolutions_of(graph)), _ordered(steps))))
    return model


def steps_by_tensor(network: OnnxNetwork, steps: Mapping[int, float]) -> Dict[str, float]:
    """The scale of each convolution's input, by its name in the FP32 graph."""
    inputs = (node.input[0] for node in convolutions_of(_checked(network).graph))
    return dict(zip(inputs, _ordered(steps)))


def _ordered(steps: Mapping[int, float]) -> List[float]:
    return [steps[position] for position in sorted(steps)]


def _checked(network: OnnxNetwork) -> Any:
    """A model's folder can come from anywhere, so what `import` has checked is checked again."""
    try:
        model = parsed(network.graph)
        if custom_operators(model) or model.functions:
            raise ValueError("it has a custom operator")
        if any(map(is_external, messages_in(model, "TensorProto"))):
            raise ValueError("it refers to another file")
        ends = [
            [[size.dim_value for size in each.type.tensor_type.shape.dim] for each in side]
            for side in (model.graph.input, model.graph.output)
        ]
        fits = ends == [[[1, *network.input_shape]], [[1, network.outputs]]]
        if not fits or len(convolutions_of(model.graph)) != network.convolutions:
            raise ValueError("it is not the graph that the manifest describes")
    except ValueError as error:
        raise EdgeError(f"The model's {ONNX_FILE} is refused: {error}. Import it again.") from error
    return model


def _tap(graph: Any) -> None:
    """Add the tensors that `OnnxNetwork` lists to the outputs."""
    onnx, editor = onnx_library(), Editor(graph, "tap")
    pairs = [(node.input[0], node.output[0]) for node in convolutions_of(graph)]
    editor.nodes += graph.node
    for pair in (*pairs, (graph.input[0].name, graph.output[0].name)):
        for name in pair:
            copy = editor.node("Identity", [name])
            graph.output.append(
                onnx.helper.make_tensor_value_info(copy, onnx.TensorProto.FLOAT, None)
            )
    editor.finish()


def _to_half(model: Any) -> None:
    """Each tensor keeps its name and type, and gains a twin in FP16 where one is needed."""
    onnx, graph = onnx_library(), model.graph
    single, half = onnx.TensorProto.FLOAT, onnx.TensorProto.FLOAT16
    known = (*onnx.shape_inference.infer_shapes(model).graph.value_info, *graph.input)
    types = {each.name: each.type.tensor_type.elem_type for each in known}
    types.update((each.name, each.data_type) for each in graph.initializer)
    editor = Editor(graph, "half")
    twins: Dict[str, str] = {}

    def twin(name: str) -> str:
        if name not in twins:
            value = editor.value(name)
            if value is None:
                twins[name] = editor.node("Cast", [name], to=half)
            else:
                twins[name] = editor.constant(value, np.float16)
        return twins[name]

    def fits(name: str) -> bool:
        value = editor.value(name)
        return name in types and (value is None or (np.abs(value) <= np.finfo("f2").max).all())

    for node in graph.node:
        names = list(filter(None, (*node.input, *node.output)))
        if node.op_type not in _IN_HALF or not all(map(fits, names)):
            editor.nodes.append(node)
            continue
        node.input[:] = [twin(x) if types.get(x) == single else x for x in node.input]
        made = {name: editor.new_name() for name in node.output if types.get(name) == single}
        node.output[:] = [made.get(name, name) for name in node.output]
        editor.nodes.append(node)
        for name in made:
            editor.node("Cast", [made[name]], name, to=single)
        twins.update(made)
    editor.finish()
    prune(graph)


def quantise(graph: Any, steps: Mapping[str, float]) -> None:
    """Put Q/DQ pairs before the convolutions, whose outputs' names are the keys of `steps`.

    TensorRT 8.2 needs the zero point and the axis written, and every scale positive.
    """
    editor = Editor(graph, "int8.")

    def quantised(source: str, step: Any, axis: int) -> str:
        pair = [editor.constant(step), editor.constant(np.zeros(np.shape(step)), np.int8)]
        packed = editor.node("QuantizeLinear", [source, *pair], axis=axis)
        return editor.node("DequantizeLinear", [packed, *pair], axis=axis)

    for node in graph.node:
        if node.op_type == "Conv" and node.output[0] in steps:
            weight: Any = editor.value(node.input[1])
            largest = np.maximum(np.abs(weight).reshape(len(weight), -1).max(axis=1), 1e-6)
            node.input[0] = quantised(node.input[0], steps[node.output[0]], axis=1)
            node.input[1] = quantised(node.input[1], largest / STEPS, axis=0)
        editor.nodes.append(node)
    editor.finish()
