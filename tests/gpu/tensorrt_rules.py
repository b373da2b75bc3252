"""What TensorRT 8.2's ONNX parser demands, of the operators that a level could use."""

import numpy as np
import onnx.numpy_helper

OPERATORS = {"Add", "AveragePool", "Cast", "Concat", "Flatten", "MaxPool", "Mul", "Relu"}
OPERATORS |= {"Identity", "ReduceMax", "ReduceMean", "Sigmoid", "Softmax", "Tanh"}
OPERATORS |= {"Gather", "LSTM", "Transpose"}  # for imported graphs
QDQ = ("QuantizeLinear", "DequantizeLinear")
FLOATS = (onnx.TensorProto.FLOAT, onnx.TensorProto.FLOAT16)


def broken_rules(model):
    """A line for each rule that an `onnx.ModelProto` breaks."""
    graph = model.graph
    constants = {each.name: onnx.numpy_helper.to_array(each) for each in graph.initializer}
    makers = {node.output[0]: node for node in graph.node}
    broken = []
    if model.ir_version > 7 or [(x.domain, x.version) for x in model.opset_import] != [("", 13)]:
        broken.append("the graph is not of IR 7 and opset 13")
    if any(each.type.tensor_type.elem_type not in FLOATS for each in (*graph.input, *graph.output)):
        broken.append("an input or output is not float")
    known = ("float32", "float16", "int8", "int32", "int64")  # it narrows the last
    if any(each.dtype.name not in known for each in constants.values()):
        broken.append("a constant has a type that TensorRT lacks")
    for node in graph.node:
        if node.op_type in QDQ:
            faults = _qdq_faults(node, constants, makers)
        elif node.op_type in ("Conv", "Gemm"):
            faults = _weight_faults(node, constants, makers)
        elif node.op_type in ("Slice", "Reshape"):
            faults = [] if set(node.input[1:]) <= set(constants) else ["its sizes are not constant"]
        else:
            faults = [] if node.op_type in OPERATORS else [f"no importer for {node.op_type}"]
        broken += [f"{node.name}: {fault}" for fault in faults]
    return broken


def _weight_faults(node, constants, makers):
    data, weight, *biases = node.input
    quantised = [name in makers and makers[name].op_type == QDQ[1] for name in (data, weight)]
    if quantised[0] != quantised[1]:
        yield "only one of its data and its weights is quantised"
    if not quantised[1] and weight not in constants:
        yield "its weights are not constant"
    if any(bias not in constants or constants[bias].dtype.kind != "f" for bias in biases):
        yield "its bias is not a float constant"


def _qdq_faults(node, constants, makers):
    if len(node.input) != 3 or not all(name in constants for name in node.input[1:]):
        yield "it lacks a constant scale and zero point"
        return
    scale, zero = (constants[name] for name in node.input[1:])
    if scale.dtype != np.float32 or not (scale > 0).all():
        yield "its scale is not a positive float"
    if zero.dtype != np.int8 or zero.any() or zero.shape != scale.shape:
        yield "its zero point is not int8 zeros, sized like the scale"
    axis = next((each.i for each in node.attribute if each.name == "axis"), None)
    if axis is None:
        yield "its axis is not written"
    quantiser = node if node.op_type == QDQ[0] else makers.get(node.input[0])
    if quantiser is None or quantiser.op_type != QDQ[0] or quantiser.input[1] != node.input[1]:
        yield "it does not follow a Q of the same scale"
        return
    weight = constants.get(quantiser.input[0])
    if weight is not None and weight.dtype != np.float32:
        yield "it quantises something other than FP32"
    if scale.size > 1 and (weight is None or axis != 0 or scale.shape != weight.shape[:1]):
        yield "it is per channel, but not along the output maps of a weight"
