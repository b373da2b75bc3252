"""Bring a graph to the opset that a TX2 reads, and name what its TensorRT 8.2 would still lack."""

import math
from copy import deepcopy
from typing import Any, Callable, Dict, List, Set, Tuple

import numpy as np

from edge.backends.onnx.export import IR_VERSION, OPSET
from edge.backends.onnx.graphs import (
    Editor,
    attributes_of,
    graphs_in,
    nodes_in,
    onnx_library,
    opset_of,
    prune,
    replace_all,
)
from edge.deploy.importing.tracing import Tensors

# Those of opset 13 that NVIDIA's ONNX parser has no importer for (its docs/operators.md).
_NOT_IN_TENSORRT = {
    *("BitShift", "Compress", "Det", "Hardmax", "IsInf", "MaxRoiPool", "MaxUnpool", "Mod"),
    *("MeanVarianceNormalization", "Multinomial", "NonZero", "OneHot", "RoiAlign", "Shrink"),
    *("Unique", "Xor", "RandomNormal", "RandomNormalLike", "StringNormalizer", "TfIdfVectorizer"),
    *("ConvInteger", "DynamicQuantizeLinear", "MatMulInteger", "QLinearConv", "QLinearMatMul"),
    *("NegativeLogLikelihoodLoss", "SoftmaxCrossEntropyLoss", "ConcatFromSequence", "SequenceAt"),
    *("SequenceConstruct", "SequenceEmpty", "SequenceErase", "SequenceInsert", "SequenceLength"),
    "SplitToSequence",
}
_RESIZE_MODES = (b"nearest", b"linear")


class NotLowered(Exception):
    """Opset 13 has no way to say what these operators do."""

    def __init__(self, operators: List[str]) -> None:
        super().__init__(operators)
        self.operators = operators


def lacking_on_a_tx2(model: Any) -> List[str]:
    """The operators, and the settings of operators, that TensorRT 8.2 cannot read."""
    lacking = set()
    for node in nodes_in(model.graph):
        op, settings = node.op_type, attributes_of(node)
        if op in _NOT_IN_TENSORRT or _schema(op, OPSET) is None:
            lacking.add(op)
        elif op == "Resize" and settings.get("mode", b"nearest") not in _RESIZE_MODES:
            lacking.add("cubic Resize")
        elif op == "LSTM" and settings.get("input_forget"):
            lacking.add("LSTM with input_forget")
        elif op == "Einsum" and b"..." in settings["equation"]:
            lacking.add("Einsum with an ellipsis")
        elif op == "MaxPool" and any(node.output[1:]):
            lacking.add("MaxPool with indices")
        elif op == "QuantizeLinear":
            lacking.add("QuantizeLinear (a TX2 has no INT8)")
    return sorted(lacking)


def at_our_opset(model: Any, tensors: Tensors) -> Tuple[Any, List[str]]:
    """A copy at opset 13, and the operators that were written out in simpler ones for that.

    `tensors` are the graph's own, for any window. Raises NotLowered. Try the copy before use.
    """
    onnx, opset = onnx_library(), opset_of(model)
    rewritten: Set[str] = set()
    if opset < OPSET:
        try:
            model = onnx.version_converter.convert_version(model, OPSET)
        except Exception as error:  # it raises whatever its C++ does
            raise NotLowered([]) from error
    else:
        model, stuck = deepcopy(model), set()
        for number, graph in enumerate(list(graphs_in(model.graph))[::-1]):
            editor = Editor(graph, f"lowered{number}.")
            for node in graph.node:
                if node.op_type in _WRITTEN_OUT and not any(node.output[1:]):
                    _WRITTEN_OUT[node.op_type](editor, node, attributes_of(node))
                    editor.nodes[-1].output[0] = node.output[0]
                    rewritten.add(node.op_type)
                    continue
                if not (node.domain.endswith("ml") or _lower(node, opset, editor, tensors)):
                    stuck.add(node.op_type)
                editor.nodes.append(node)
            editor.finish()
        if stuck:
            raise NotLowered(sorted(stuck))
    prune(model.graph)
    for each in model.opset_import:
        each.version = each.version if each.domain.endswith("ml") else OPSET
    model.ir_version = IR_VERSION
    return model, sorted(rewritten)


def _schema(op: str, opset: int) -> Any:
    definitions = onnx_library().defs
    try:
        return definitions.get_schema(op, opset)
    except definitions.SchemaError:
        return None


def _lower(node: Any, opset: int, editor: Editor, tensors: Tensors) -> bool:
    """Rewrite a node in place. Most later versions only add types, or settings that go unused."""
    helper = onnx_library().helper
    op, old, new = node.op_type, _schema(node.op_type, OPSET), _schema(node.op_type, opset)
    if old is None or new is None:
        return False
    unneeded = {"num_outputs"}  # a Split is even unless it says otherwise
    if op.startswith("Reduce") and "axes" in old.attributes and any(node.input[1:]):
        axes = editor.value(node.input[1])
        if axes is None:
            return False
        node.attribute.extend([helper.make_attribute("axes", axes.tolist())] if axes.size else [])
        del node.input[1:]
    elif op == "Reshape" and node.output[0] in tensors:
        node.input[1] = editor.constant(tensors[node.output[0]].shape, np.int64)
        unneeded.add("allowzero")
    elif op == "Split" and len(node.input) == 1 and node.output[0] in tensors:
        axis = attributes_of(node).get("axis", 0)
        node.input.append(editor.constant([tensors[x].shape[axis] for x in node.output], np.int64))
    while node.input and not node.input[-1]:
        del node.input[-1]
    for name, value in attributes_of(node).items():
        if name not in old.attributes and name not in unneeded:
            default = new.attributes[name].default_value
            is_idle = name == "dilations" and set(value) == {1}
            if not (is_idle or (default.type and value == helper.get_attribute_value(default))):
                return False
    replace_all(node.attribute, (each for each in node.attribute if each.name in old.attributes))
    return len(node.input) <= old.max_input


def _hard_swish(editor: Editor, node: Any, settings: Dict[str, Any]) -> None:
    gate = editor.node("HardSigmoid", node.input, alpha=1 / 6, beta=0.5)
    editor.node("Mul", [node.input[0], gate])


def _mish(editor: Editor, node: Any, settings: Dict[str, Any]) -> None:
    editor.node("Mul", [node.input[0], editor.node("Tanh", [editor.node("Softplus", node.input)])])


def _gelu(editor: Editor, node: Any, settings: Dict[str, Any]) -> None:
    x, make, number = node.input[0], editor.node, editor.constant
    if settings.get("approximate") == b"tanh":
        cubic = make("Mul", [make("Pow", [x, number(3)]), number(0.044715)])
        step = make(
            "Tanh", [make("Mul", [make("Add", [x, cubic]), number(math.sqrt(2 / math.pi))])]
        )
    else:
        step = make("Erf", [make("Mul", [x, number(math.sqrt(0.5))])])
    make("Mul", [make("Mul", [x, number(0.5)]), make("Add", [step, number(1)])])


def _layer_norm(editor: Editor, node: Any, settings: Dict[str, Any]) -> None:
    (x, scale, *bias), make, axis = node.input, editor.node, settings.get("axis", -1)
    weights: Any = editor.value(scale)
    axes = list(range(axis if axis < 0 else -np.ndim(weights) or -1, 0))
    centred = make("Sub", [x, make("ReduceMean", [x], axes=axes)])
    variance = make("ReduceMean", [make("Mul", [centred, centred])], axes=axes)
    spread = make("Sqrt", [make("Add", [variance, editor.constant(settings.get("epsilon", 1e-5))])])
    scaled = make("Mul", [make("Div", [centred, spread]), scale])
    if any(bias):
        make("Add", [scaled, *bias])


_WRITTEN_OUT: Dict[str, Callable[[Editor, Any, Dict[str, Any]], None]] = {
    "HardSwish": _hard_swish,
    "Mish": _mish,
    "Gelu": _gelu,
    "LayerNormalization": _layer_norm,
}
