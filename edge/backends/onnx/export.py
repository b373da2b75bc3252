"""One ONNX graph for each part of a model, from the graph description."""

import struct
from dataclasses import replace
from pathlib import Path
from typing import Any, Dict, List, Optional, Sequence, Tuple

import numpy as np

from edge.atomic import write_atomically
from edge.backends.cuda.platform import probe
from edge.backends.onnx.precision import onnx_in_precision, quantise, steps_by_tensor
from edge.errors import EdgeError
from edge.extras import require
from edge.models.base import AnyModel
from edge.models.graph import JOINS, Affine, Conv, Dense, Layer, MaxPool, Network, Pool, SlidingPool
from edge.models.joins import CHANNELS, TIME, Add, Append, Concat, Reshape, Shape, Slice
from edge.models.onnx_network import OnnxNetwork
from edge.models.rhythm import TRUNK, RhythmModel
from edge.models.scales import scales_of
from edge.models.stepping import OldColumns, State, Step

# The newest that TensorRT 8.2 and ONNX Runtime 1.10, the last for a TX2, both read.
OPSET = 13
IR_VERSION = 7
INPUT = "input"
OUTPUT = "output"
_XAVIER_TENSORRT = "8.5.2"  # on the oldest Jetson that has INT8


class _Graph:
    """Nodes and their constants. Each method returns the name of the tensor that it makes."""

    def __init__(self, onnx: Any, precision: str) -> None:
        self._onnx = onnx
        self._tensors = require("onnx.numpy_helper", "onnx")  # onnx 1.11 does not import it itself
        self._dtype = np.float16 if precision == "fp16" else np.float32
        self.nodes: List[Any] = []
        self.constants: List[Any] = []

    def node(self, op: str, inputs: Sequence[str], output: str, **attributes: Any) -> str:
        self.nodes.append(self._onnx.helper.make_node(op, inputs, [output], output, **attributes))
        return output

    def weights(self, name: str, values: np.ndarray) -> str:
        if np.abs(values).max() > np.finfo(self._dtype).max:
            raise EdgeError(f"The weights {name} are too large for FP16. Use --precision fp32.")
        return self._constant(name, values.astype(self._dtype))

    def sliced(self, source: str, name: str, part: Slice) -> str:
        bounds = {"start": part.start, "end": part.stop, "axis": part.axis + 1}
        names = [
            self._constant(f"{name}.{key}", np.array([at], np.int32)) for key, at in bounds.items()
        ]
        return self.node("Slice", [source, *names], name)

    def newest(self, source: str, name: str, width: int, columns: int) -> str:
        """The last `columns` of an image that has `width`."""
        part = Slice(TIME, width - columns, width)
        return source if columns == width else self.sliced(source, name, part)

    def reshaped(self, source: str, name: str, shape: Shape) -> str:
        shape_of_batch = self._constant(f"{name}.shape", np.array([-1, *shape], np.int64))
        return self.node("Reshape", [source, shape_of_batch], name)

    def reduced(self, source: str, name: str, mean: bool, axis: int) -> str:
        """The axis goes, or TensorRT would turn the reduction back into a pool."""
        op = "ReduceMean" if mean else "ReduceMax"
        return self.node(op, [source], name, axes=[axis + 1], keepdims=0)

    def gathered(self, source: str, name: str, columns: np.ndarray) -> str:
        indices = self._constant(f"{name}.columns", columns.astype(np.int32))
        return self.node("Gather", [source, indices], name, axis=TIME + 1)

    def _constant(self, name: str, values: Any) -> str:
        self.constants.append(self._tensors.from_array(values, name))
        return name


def tensor_names(network: Network) -> List[str]:
    """The input's name, then each layer's output's: the counterpart of `Network.shapes`."""
    return [INPUT] + [
        f"layer{position}.relu" if getattr(layer, "relu", False) else f"layer{position}"
        for position, layer in enumerate(network.layers, 1)
    ]


def part_precision(network: Network, precision: str) -> str:
    """Only convolutions are quantised: dense layers do too little work to be worth it."""
    return "fp32" if precision == "int8" and not network.has_convolution() else precision


def for_engine(network: Network) -> Network:
    """The network up to its softmax, on only those of its input's channels that it reads."""
    if isinstance(network, OnnxNetwork):
        return network
    first, shape = network.layers[0], network.input_shape
    if isinstance(first, Slice) and first.axis == CHANNELS and network.readers(0) == [1]:
        shape = (first.stop, *shape[1:])
    return replace(network, input_shape=shape, softmax=False)


def onnx_from_part(
    model: AnyModel,
    part: int,
    precision: str = "fp32",
    every_layer: bool = False,
    engine: bool = False,
) -> Any:
    """One of `model.parts` as an `onnx.ModelProto` with a dynamic batch, and FP32 in and out.

    With `every_layer`, each layer's output follows the result as an output of the graph.
    With `engine`, it is the graph of `for_engine` with no pools: on JetPack 4.6 those and a softmax
    probably need cuDNN, which takes 620 MiB.
    """
    steps = _steps_of(model)[part] if precision == "int8" else {}
    network = model.parts[part]
    if isinstance(network, OnnxNetwork):
        return onnx_in_precision(network, precision, steps, every_layer)
    network = for_engine(network) if engine else network
    return _onnx_from(network, model.part_name(part), precision, steps, (), engine, every_layer)


def onnx_from_step(
    model: RhythmModel, step: Step, precision: str = "fp32", engine: bool = True
) -> Any:
    """As `onnx_from_part`, for one second of the trunk.

    Each state adds an input and an output, which in FP16 are halves.
    """
    by_layer = _steps_of(model)[TRUNK] if precision == "int8" else {}
    steps = {step.positions[at]: scale for at, scale in by_layer.items()}
    return _onnx_from(step.network, "step", precision, steps, step.states, engine)


def _onnx_from(
    network: Network,
    title: str,
    precision: str,
    steps: Dict[int, float],
    states: Sequence[State],
    engine: bool,
    every_layer: bool = False,
) -> Any:
    onnx = require("onnx", "onnx")
    helper, single, half = onnx.helper, onnx.TensorProto.FLOAT, onnx.TensorProto.FLOAT16
    graph, names, shapes = _Graph(onnx, precision), tensor_names(network), network.shapes()
    is_half = precision == "fp16"

    def batch_of(name: str, shape: Sequence[int], kind: int = half if is_half else single) -> Any:
        return helper.make_tensor_value_info(name, kind, ["batch", *shape])

    inputs = [batch_of(INPUT, shapes[0], single)]
    outputs = [batch_of(OUTPUT, [network.output_size()], single)]
    names[0] = graph.node("Cast", [INPUT], f"{INPUT}.half", to=half) if is_half else INPUT
    for state in states:
        inputs.append(batch_of(state.old_name, state.old_shape))
        names[state.old] = state.old_name
    _add_layers(graph, network, names, engine)
    last = graph.node("Cast", names[-1:], "single", to=single) if is_half else names[-1]
    graph.node("Softmax" if network.softmax else "Flatten", [last], OUTPUT, axis=1)
    for state in states:
        graph.node("Identity", [names[state.new]], state.new_name)
        outputs.append(batch_of(state.new_name, state.new_shape))
    if every_layer:
        for name, shape in zip(names[1:], shapes[1:]):
            outputs.append(batch_of(name, shape))
    made = helper.make_graph(graph.nodes, title, inputs, outputs, graph.constants)
    quantise(made, {f"layer{position}": step for position, step in steps.items()})
    return helper.make_model(
        made,
        producer_name="ecg-edge",
        ir_version=IR_VERSION,
        opset_imports=[helper.make_opsetid("", OPSET)],
    )


def _steps_of(model: AnyModel) -> Dict[int, Dict[int, float]]:
    return dict(zip(model.parts, scales_of(model).levels))


def _add_layers(graph: _Graph, network: Network, names: List[str], engine: bool) -> None:
    shapes = network.shapes()
    for position, (layer, sources) in enumerate(zip(network.layers, network.sources()), 1):
        name, source = f"layer{position}", names[sources[0]]
        if isinstance(layer, OldColumns):
            continue
        if isinstance(layer, Conv):
            _add_conv(graph, layer, source, name)
        elif isinstance(layer, Dense):
            _add_dense(graph, layer, source, name, shapes[sources[0]])
        elif isinstance(layer, JOINS):
            _add_join(graph, layer, [(names[each], shapes[each][-1]) for each in sources], name)
        elif isinstance(layer, Pool):
            _add_pool(graph, layer, source, name, shapes[sources[0]], engine)
        elif isinstance(layer, SlidingPool):
            _add_sliding_pool(graph, layer, source, name, shapes[sources[0]], engine)
        elif isinstance(layer, Affine):
            _add_affine(graph, layer, source, name, shapes[position])
        elif isinstance(layer, Slice):
            graph.sliced(source, name, layer)
        elif isinstance(layer, Reshape):
            graph.reshaped(source, name, layer.shape)
        else:
            graph.node(layer.function.capitalize(), [source], name)
        if names[position] != name:
            graph.node("Relu", [name], names[position])


def _add_pool(
    graph: _Graph, layer: Pool, source: str, name: str, shape: Shape, engine: bool
) -> None:
    (maps, height, width), (rows, columns) = layer.output_shape(shape), layer.size
    source = graph.newest(source, f"{name}.tiled", shape[-1], width * columns)
    mean = not isinstance(layer, MaxPool)
    if not engine:
        op = "AveragePool" if mean else "MaxPool"
        graph.node(op, [source], name, kernel_shape=layer.size, strides=layer.size)
        return
    if rows > 1:
        source = graph.reshaped(source, f"{name}.rows", (maps, height, rows, width * columns))
        source = graph.reduced(source, f"{name}.by_row" if columns > 1 else name, mean, 2)
    if columns > 1 or rows == 1:
        source = graph.reshaped(source, f"{name}.tiles", (maps, height, width, columns))
        graph.reduced(source, name, mean, 3)


def _add_sliding_pool(
    graph: _Graph, layer: SlidingPool, source: str, name: str, image: Shape, engine: bool
) -> None:
    if engine:
        starts = np.arange(layer.output_shape(image)[-1]) * layer.stride - layer.padding[0]
        under = starts[:, None] + np.arange(layer.taps)
        inside = (under >= 0) & (under < image[-1])
        source = graph.gathered(source, f"{name}.windows", under.clip(0, image[-1] - 1))
        if layer.mean and not inside.all():
            shares = inside / (1 if layer.counts_padding else inside.mean(axis=1, keepdims=True))
            factors = graph.weights(f"{name}.shares", shares[None, None, None])
            source = graph.node("Mul", [source, factors], f"{name}.inside")
        graph.reduced(source, name, layer.mean, 3)
        return
    pads = (0, layer.padding[0], 0, layer.padding[1])
    shape = {"kernel_shape": (1, layer.taps), "strides": (1, layer.stride), "pads": pads}
    if layer.mean:
        graph.node("AveragePool", [source], name, **shape, count_include_pad=+layer.counts_padding)
    else:
        graph.node("MaxPool", [source], name, **shape)


def _add_affine(graph: _Graph, layer: Affine, source: str, name: str, shape: Shape) -> None:
    by_channel = (1, -1, 1, 1)[: 1 + len(shape)]
    weight = graph.weights(f"{name}.weight", layer.weight.reshape(by_channel))
    bias = graph.weights(f"{name}.bias", layer.bias.reshape(by_channel))
    graph.node("Add", [graph.node("Mul", [source, weight], f"{name}.scaled"), bias], name)


def _add_join(graph: _Graph, layer: Layer, inputs: List[Tuple[str, int]], name: str) -> None:
    if isinstance(layer, Append):
        graph.node("Concat", [source for source, _ in inputs], name, axis=TIME + 1)
        return
    narrowest = min(width for _, width in inputs)
    sources = [
        graph.newest(source, f"{name}.{side}", width, narrowest)
        for side, (source, width) in zip(("first", "second"), inputs)
    ]
    if isinstance(layer, Concat):
        graph.node("Concat", sources, name, axis=1)
    else:
        graph.node("Add" if isinstance(layer, Add) else "Mul", sources, name)


def _add_conv(graph: _Graph, layer: Conv, source: str, name: str) -> None:
    weight = graph.weights(f"{name}.weight", layer.weight)
    bias = graph.weights(f"{name}.bias", layer.bias)
    rows, columns = layer.weight.shape[2:]
    pads = [rows // 2, layer.margins[0], rows // 2, layer.margins[1]]
    shape = {"kernel_shape": (rows, columns), "pads": pads, "dilations": (1, layer.dilation)}
    if layer.stride > 1:
        shape["strides"] = (1, layer.stride)
    graph.node("Conv", [source, weight, bias], name, **shape)


def _add_dense(graph: _Graph, layer: Dense, source: str, name: str, shape: Shape) -> None:
    weight = graph.weights(f"{name}.weight", layer.weight)
    bias = graph.weights(f"{name}.bias", layer.bias)
    if len(shape) > 1:
        source = graph.node("Flatten", [source], f"{name}.flat", axis=1)
    graph.node("Gemm", [source, weight, bias], name, transB=1)


def export_graphs(model: AnyModel, precision: str, folder: Path) -> List[Path]:
    """Write each part's graph."""
    paths = []
    for part in model.parts:
        paths.append(folder / f"{model.part_name(part)}.{precision}.onnx")
        write_atomically(paths[-1], onnx_from_part(model, part, precision).SerializeToString())
    return paths


def export_calibration_caches(model: AnyModel, folder: Path) -> List[Path]:
    """Write each part's scales as a calibration cache for its FP32 graph."""
    tensorrt = probe().tensorrt or _XAVIER_TENSORRT
    paths = []
    for part, steps in _steps_of(model).items():
        paths.append(folder / f"{model.part_name(part)}.calibration")
        by_tensor = _steps_by_tensor(model.parts[part], steps)
        write_atomically(paths[-1], calibration_cache(by_tensor, tensorrt))
    return paths


def _steps_by_tensor(network: Network, steps: Dict[int, float]) -> Dict[str, float]:
    if isinstance(network, OnnxNetwork):
        return steps_by_tensor(network, steps)

    def step_of(tensor: int) -> Optional[float]:
        for reader in network.readers(tensor):
            if reader in steps:
                return steps[reader]
            # Clipping commutes with a maximum, so its input takes the scale of its output.
            if isinstance(network.layers[reader - 1], MaxPool):
                return step_of(reader)
        return None

    by_tensor = {}
    for tensor, (name, shape) in enumerate(zip(tensor_names(network), network.shapes())):
        step = step_of(tensor)
        if step is not None:
            by_tensor[name] = step
            for reader in network.readers(tensor):
                if isinstance(network.layers[reader - 1], Dense) and len(shape) > 1:
                    by_tensor[f"layer{reader}.flat"] = step
    return by_tensor


def calibration_cache(steps: Dict[str, float], tensorrt: str) -> bytes:
    """Scales by tensor, as the cache that TensorRT's calibrator and `trtexec --calib` read.

    It names the entropy calibrator whatever the method was, since trtexec reads no other's cache.
    """
    major, minor, patch = (int(number) for number in tensorrt.split(".")[:3])
    version = major * (10_000 if major >= 10 else 1000) + minor * 100 + patch
    lines = [f"{name}: {struct.pack('>f', step).hex()}" for name, step in steps.items()]
    return "\n".join([f"TRT-{version}-EntropyCalibration2", *lines, ""]).encode("ascii")
