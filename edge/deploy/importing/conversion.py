"""Turn a folded ONNX graph of opset 13 into our graph description, an operator at a time."""

from functools import reduce
from typing import Any, Callable, Dict, List, NamedTuple, Sequence, Tuple

import numpy as np

from edge.backends.onnx.export import INPUT, OUTPUT
from edge.backends.onnx.graphs import Editor, attributes_of
from edge.deploy.importing.tracing import Tensors
from edge.deploy.importing.wiring import ZERO, NotConvertible, View, Wiring
from edge.models.graph import Conv, MaxPool, MeanPool, Network, Padding, SlidingPool
from edge.models.joins import Add, Concat, Shape, Squash

_RESHAPES = ("Identity", "Dropout", "Cast", "Reshape", "Flatten", "Squeeze", "Unsqueeze")
_SOFTMAXES = ("Softmax", "LogSoftmax")


class _Node(NamedTuple):
    """An operator's call. An input is a `View`, a constant, or None if it is left out."""

    op: str
    inputs: List[Any]
    settings: Dict[str, Any]
    shape: Shape  # of its output

    def given(self, position: int, default: Any) -> Any:
        """An optional input."""
        value = self.inputs[position] if position < len(self.inputs) else None
        return default if value is None else value


def converted(model: Any, tensors: Tensors) -> Network:
    """`tensors` are the graph's own, for any window. Raises NotConvertible. Try it before use."""
    nodes, result, softmax = _before_softmax(list(model.graph.node))
    lacking = sorted({node.op_type for node in nodes} - set(_CONVERTERS))
    if lacking:
        raise NotConvertible(", ".join(lacking))
    constant, shape = Editor(model.graph, "").value, tensors[INPUT].shape
    wiring = Wiring(shape[1:])
    views = {INPUT: _shaped(wiring.grid(0), shape)}
    for node in nodes:
        op, name = node.op_type, node.output[0]
        inputs = [views[each] if each in views else constant(each) for each in node.input]
        variable = [at for at, each in enumerate(inputs) if isinstance(each, View)]
        is_known = all(x is not None or not each for x, each in zip(inputs, node.input))
        if not is_known or tensors[name].dtype != np.float32 or not tensors[name].size:
            raise NotConvertible(f"this use of {op}")
        if variable != [0] and _CONVERTERS[op] not in (_arithmetic, _concat):
            raise NotConvertible(f"{op} of two signals")
        call = _Node(op, inputs, attributes_of(node), tensors[name].shape)
        views[name] = _shaped(_CONVERTERS[op](wiring, call), call.shape)
    return wiring.network(views[result], softmax)


def _before_softmax(nodes: List[Any]) -> Tuple[List[Any], str, bool]:
    """The nodes up to the logits, and their name. A softmax of log-probabilities is one softmax."""
    found, tensor = (nodes, OUTPUT, False), OUTPUT
    for count, node in reversed(list(enumerate(nodes))):
        if node.output[0] != tensor or node.op_type not in (*_RESHAPES, *_SOFTMAXES, "Log"):
            break
        tensor = node.input[0]
        if node.op_type in _SOFTMAXES:
            found = (nodes[:count], tensor, True)
    return found


def _shaped(view: View, shape: Shape) -> View:
    return View(view.tensor, view.places.reshape(shape))


def _moved(wiring: Wiring, node: _Node) -> View:
    """An operator that computes nothing."""
    tensor, places = node.inputs[0]
    if node.op == "Transpose":
        places = places.transpose(node.settings.get("perm"))
    elif node.op == "Gather":
        places = np.asarray(places.take(node.inputs[1], node.settings.get("axis", 0)))
    elif node.op == "Slice":
        starts, ends = node.inputs[1:3]
        axes, steps = node.given(3, range(len(starts))), node.given(4, [1] * len(starts))
        for axis, *bounds in zip(axes, starts, ends, steps):
            places = places.take(np.arange(places.shape[axis])[slice(*bounds)], axis)
    elif node.op == "Pad":
        pads = node.inputs[1].reshape(2, -1).T
        if node.settings.get("mode", b"constant") != b"constant" or np.any(node.given(2, 0)):
            raise NotConvertible("padding with other values than zeros")
        places = np.pad(places, pads, constant_values=ZERO)
    return View(tensor, places)


def _window(node: _Node, kernel: Sequence[int]) -> Tuple[View, int, int, int, Padding]:
    """The input of a convolution or a pool as a grid, and its taps, stride, dilation and padding.

    A 2-D one will do if it is one row high, or one column wide.
    """
    view, settings, axes = node.inputs[0], node.settings, len(kernel)
    batch, channels, *sizes = view.places.shape
    time = max(range(axes), key=lambda axis: (sizes[axis], kernel[axis]))
    width, taps, count = sizes[time], kernel[time], node.shape[2 + time]
    spans = [np.prod(each) for each in (sizes, kernel, node.shape[2:])]
    if batch != 1 or spans != [width, taps, count]:
        raise NotConvertible(f"{node.op} in two dimensions")
    stride, dilation = (settings.get(key, [1] * axes)[time] for key in ("strides", "dilations"))
    before, after = settings.get("pads", [0] * 2 * axes)[time::axes]
    needed = max((count - 1) * stride + (taps - 1) * dilation + 1 - width, 0)
    if settings.get("auto_pad", b"").startswith(b"SAME"):
        before = (needed + (settings["auto_pad"] == b"SAME_LOWER")) // 2
    after = max(after, needed - before)  # as for ceil_mode
    return _shaped(view, (channels, width)), taps, stride, dilation, (before, after)


def _conv(wiring: Wiring, node: _Node) -> View:
    weight, groups = node.inputs[1], node.settings.get("group", 1)
    grid, taps, stride, dilation, own = _window(node, weight.shape[2:])
    # Groups become one kernel, with zeros between them.
    blocks = weight.reshape(groups, len(weight) // groups, 1, -1, taps)
    whole = blocks * np.eye(groups, dtype=np.float32)[:, None, :, None, None]
    tensor, zeros = wiring.padded_image(grid)
    padding = (own[0] + zeros[0], own[1] + zeros[1])
    if max(padding) > (taps - 1) * dilation:
        tensor, padding = wiring.with_zeros(tensor, padding), (0, 0)
    kernel = whole.reshape(len(weight), -1, 1, taps)
    bias = node.given(2, np.zeros(len(weight), np.float32))
    layer = Conv(kernel, bias, False, False, dilation, stride, padding)
    return wiring.grid(wiring.add(layer, tensor))


def _pool(wiring: Wiring, node: _Node) -> View:
    grid, taps, stride, dilation, padding = _window(node, node.settings["kernel_shape"])
    if dilation != 1:
        raise NotConvertible("a dilated pool")
    mean = node.op == "AveragePool"
    # What ceil_mode adds never counts.
    is_padded = (
        any(node.settings.get("pads", ())) or node.settings.get("auto_pad", b"")[:4] == b"SAME"
    )
    counts = mean and is_padded and bool(node.settings.get("count_include_pad"))
    layer = SlidingPool(mean, taps, stride, padding, counts)
    return wiring.grid(wiring.add(layer, wiring.image(grid)))


def _over_time(wiring: Wiring, node: _Node) -> View:
    tensor, places = node.inputs[0]
    axes = node.settings.get("axes", range(2 * node.op.startswith("Global"), places.ndim))
    last = np.moveaxis(places, list(axes), range(-len(axes), 0))
    grid = View(tensor, last.reshape(int(np.prod(node.shape)), -1))
    if grid.places.shape[1] == 1:
        return grid
    pool = (MaxPool if "Max" in node.op else MeanPool)((1, grid.places.shape[1]))
    return wiring.grid(wiring.add(pool, wiring.image(grid)))


def _dense(wiring: Wiring, node: _Node) -> View:
    view, weight, settings = node.inputs[0], node.inputs[1], node.settings
    if weight.ndim != 2 or settings.get("transA"):
        raise NotConvertible(f"this use of {node.op}")
    weight = (weight if settings.get("transB") else weight.T) * np.float32(settings.get("alpha", 1))
    bias = np.broadcast_to(node.given(2, 0) * settings.get("beta", 1), (1, len(weight)))[0]
    if view.places.size == weight.shape[1]:
        return wiring.grid(wiring.dense(view, weight, bias))
    grid = View(view.tensor, view.places.reshape(-1, weight.shape[1]).T)  # one for each time
    layer = Conv(weight[..., None, None].copy(), bias.astype(np.float32), False)
    tensor, places = wiring.grid(wiring.add(layer, wiring.image(grid)))
    return View(tensor, places.T)


def _batch_norm(wiring: Wiring, node: _Node) -> View:
    by_channel = (-1, *[1] * (len(node.shape) - 2))
    scale, bias, mean, variance = (x.astype(float).reshape(by_channel) for x in node.inputs[1:])
    weight = scale / np.sqrt(variance + node.settings.get("epsilon", 1e-5))
    return wiring.affine(node.inputs[0], weight, bias - mean * weight)


def _relu(wiring: Wiring, node: _Node) -> View:
    return wiring.affine(node.inputs[0], np.ones(()), np.zeros(()), relu=True)


def _squash(wiring: Wiring, node: _Node) -> View:
    tensor, places = node.inputs[0]
    if (places == ZERO).any():
        raise NotConvertible(f"{node.op} of padding")
    return View(wiring.add(Squash(node.op.lower()), tensor), places)


def _arithmetic(wiring: Wiring, node: _Node) -> View:
    if all(isinstance(each, View) for each in node.inputs):
        if node.op not in ("Add", "Sum") or {x.places.shape for x in node.inputs} != {node.shape}:
            raise NotConvertible(f"{node.op} of two signals")
        return _joined(wiring, Add(), node, range(len(node.shape)))
    is_first = isinstance(node.inputs[0], View)
    view, value = node.inputs if is_first else node.inputs[::-1]
    one, zero = np.ones(()), np.zeros(())
    if node.op == "Div" and not (is_first and value.all()):
        raise NotConvertible("a division by a signal")
    if node.op in ("Mul", "Div"):
        return wiring.affine(view, value if node.op == "Mul" else 1 / value, zero)
    if node.op == "Sub":
        return wiring.affine(view, *((one, -value) if is_first else (-one, value)))
    return wiring.affine(view, one, value)


def _concat(wiring: Wiring, node: _Node) -> View:
    views, axis = [x for x in node.inputs if isinstance(x, View)], node.settings["axis"]
    if any(x.any() for x in node.inputs if not isinstance(x, View)):
        raise NotConvertible("Concat with a constant")
    if len({view.tensor for view in views}) == 1:  # with itself, or with zeros
        parts = [x.places if isinstance(x, View) else np.full(x.shape, ZERO) for x in node.inputs]
        return View(views[0].tensor, np.concatenate(parts, axis))
    if len(views) < len(node.inputs):
        raise NotConvertible("Concat with a constant")
    return _joined(wiring, Concat(), node, [axis])


def _joined(wiring: Wiring, join: Any, node: _Node, channel_axes: Sequence[int]) -> View:
    images, axis = wiring.images(node.inputs, channel_axes)
    return wiring.laid_out(reduce(lambda x, y: wiring.add(join, x, y), images), node.shape, axis)


_CONVERTERS: Dict[str, Callable[[Wiring, _Node], View]] = {
    **dict.fromkeys((*_RESHAPES, "Transpose", "Gather", "Slice", "Pad"), _moved),
    **dict.fromkeys(("MaxPool", "AveragePool"), _pool),
    **dict.fromkeys(("GlobalAveragePool", "GlobalMaxPool", "ReduceMean", "ReduceMax"), _over_time),
    **dict.fromkeys(("Gemm", "MatMul"), _dense),
    **dict.fromkeys(("Add", "Sum", "Sub", "Mul", "Div"), _arithmetic),
    **dict.fromkeys(("Sigmoid", "Tanh"), _squash),
    "Conv": _conv,
    "BatchNormalization": _batch_norm,
    "Relu": _relu,
    "Concat": _concat,
}
