"""Run a graph in ONNX Runtime, and settle all in it that does not depend on the signal."""

from contextlib import suppress
from copy import deepcopy
from functools import reduce
from operator import mul
from typing import Any, Dict, Iterable, List, Set

import numpy as np

from edge.backends.onnx.backend import open_session, runtime_said
from edge.backends.onnx.export import INPUT
from edge.backends.onnx.graphs import (
    Editor,
    attributes_of,
    graphs_in,
    messages_in,
    names_read,
    onnx_library,
    prune,
)
from edge.errors import EdgeError
from edge.models.store import SIZE_LIMIT

Tensors = Dict[str, Any]

LARGEST_TENSOR = SIZE_LIMIT // 4  # values: what a model's folder can hold
MOST_VALUES = 3 * LARGEST_TENSOR  # in all tensors together
TOLERANCE = 5e-5  # of a probability
_LOG_TOLERANCE = 2e-3  # of its logarithm, since a sure network hides errors behind a 0 and a 1
_MOST_ROUNDS = 30  # of `check_sizes`. Past them, the limit on the process's memory holds.
_SMALLEST = 1e-20


class CannotRun(Exception):
    """ONNX Runtime refuses a graph. The message holds its reason, on one line."""


def check_sizes(model: Any, image: np.ndarray) -> None:
    """Refuse the huge tensors that a small file may ask for, before anything makes them.

    Some shapes follow from values. So the part whose sizes have passed is run, to learn more.
    """
    model = deepcopy(model)
    for _ in range(_MOST_ROUNDS):
        sizes = _checked_sizes(model)
        safe = {INPUT, *(each.name for each in model.graph.initializer)}
        wanted: Set[str] = set()
        for node in model.graph.node:
            if names_read(node) <= safe and all(name in sizes for name in node.output if name):
                safe.update(node.output)
            else:
                wanted.update(x for x in node.input if x in safe and sizes.get(x, np.inf) <= 8)
        makers = [
            x for x in model.graph.node if wanted.intersection(x.output) and len(x.output) == 1
        ]
        if not makers:
            return
        part = deepcopy(model)
        del part.graph.output[:]
        for node in makers:
            part.graph.output.add().name = node.output[0]
        prune(part.graph)
        values, editor = outputs_for(part, [image])[0], Editor(model.graph, "")
        editor.nodes = [node for node in model.graph.node if node.output[0] not in values]
        for name, value in values.items():
            editor.constant(value, value.dtype, name)
        editor.finish()


def _checked_sizes(model: Any) -> Dict[str, int]:
    """How many values each tensor has, where ONNX can infer that."""
    with suppress(Exception):  # ONNX Runtime will say what is wrong with it
        model = onnx_library().shape_inference.infer_shapes(model)
    sizes = {}
    for each in (x for graph in graphs_in(model.graph) for x in (*graph.value_info, *graph.output)):
        tensor = each.type.tensor_type
        if tensor.HasField("shape") and all(x.HasField("dim_value") for x in tensor.shape.dim):
            sizes[each.name] = reduce(mul, (x.dim_value for x in tensor.shape.dim), 1)
    stored = (*messages_in(model, "TensorProto"), *messages_in(model, "SparseTensorProto"))
    every = [0, *sizes.values(), *(reduce(mul, each.dims, 1) for each in stored)]
    if max(every) > LARGEST_TENSOR or sum(every) > MOST_VALUES:
        raise EdgeError(
            f"The network is too large: its tensors hold {sum(every):,} values, {max(every):,} in "
            f"one, and the limits are {MOST_VALUES:,} and {LARGEST_TENSOR:,}. Export a smaller one."
        )
    return sizes


def outputs_for(model: Any, images: Iterable[np.ndarray]) -> List[Tensors]:
    """The graph's outputs by name, for each image in turn."""
    names = [each.name for each in model.graph.output]
    try:
        session = open_session(model)
        return [dict(zip(names, session.run(names, {INPUT: image[None]}))) for image in images]
    except EdgeError:
        raise
    except Exception as error:  # its exceptions share no base class
        raise CannotRun(runtime_said(error)) from error


def results_for(model: Any, images: np.ndarray) -> np.ndarray:
    """The (images, values) first output."""
    name = model.graph.output[0].name
    return np.array([each[name].ravel() for each in outputs_for(model, images)])


def agree(found: np.ndarray, expected: np.ndarray) -> bool:
    """Whether two arrays of probabilities differ by no more than rounding."""
    if found.shape != expected.shape or not np.isfinite(found).all():
        return False
    logs = [np.log(np.maximum(each, _SMALLEST)) for each in (found, expected)]
    # A sigmoid is computed to a fixed number of places, so its smallest values mean nothing.
    is_exact = np.allclose(expected.sum(axis=1), 1) or expected > 1e-3
    are_close = np.isclose(logs[0], logs[1], rtol=_LOG_TOLERANCE, atol=_LOG_TOLERANCE)
    return bool(np.abs(found - expected).max() <= TOLERANCE and np.all(are_close >= is_exact))


def gives(model: Any, images: np.ndarray, expected: np.ndarray) -> bool:
    """Whether a rewritten graph runs, and still answers as it did."""
    try:
        return agree(results_for(model, images), expected)
    except CannotRun:
        return False


def every_tensor(model: Any, image: np.ndarray) -> Tensors:
    """The value of each tensor that is no constant of the graph."""
    bared = deepcopy(model)
    del bared.graph.output[:]
    for node in bared.graph.node:
        for name in filter(None, node.output):
            bared.graph.output.add().name = name
    return {INPUT: image[None], **outputs_for(bared, [image])[0]}


def folded(model: Any, image: np.ndarray) -> Any:
    """A copy with constants for the arithmetic on shapes and weights, and no If that they settle.

    Every shape is fixed, so what is left is what TensorRT 8.2 and the conversion need to see.
    """
    model = deepcopy(model)
    while _fold(model.graph, every_tensor(model, image)):
        pass
    return model


def _fold(graph: Any, tensors: Tensors) -> bool:
    """One pass. Returns whether it took the branch of an If, in which there may be more to do."""
    editor = Editor(graph, "")
    fixed: Set[str] = {each.name for each in graph.initializer}
    has_branched = False
    for node in graph.node:
        made = {name: tensors[name] for name in node.output if name}
        is_fixed = node.op_type in ("Shape", "Size") or names_read(node) <= fixed
        if is_fixed and all(isinstance(value, np.ndarray) for value in made.values()):
            fixed.update(made)
            for name, value in made.items():
                editor.constant(value, value.dtype, name)
        elif node.op_type == "If" and node.input[0] in fixed:
            condition = tensors.get(node.input[0], editor.value(node.input[0]))
            branch = attributes_of(node)["then_branch" if condition else "else_branch"]
            graph.initializer.extend(branch.initializer)
            editor.nodes += branch.node
            for inner, name in zip(branch.output, node.output):
                editor.node("Identity", [inner.name], name)
            has_branched = True
        else:
            editor.nodes.append(node)
    editor.finish()
    prune(graph)
    return has_branched
