"""Run a graph in ONNX Runtime, and settle all in it that does not depend on the signal."""

from copy import deepcopy
from typing import Any, Dict, Iterable, List, Set

import numpy as np

from edge.backends.onnx.backend import open_session, runtime_said
from edge.backends.onnx.export import INPUT
from edge.backends.onnx.graphs import Editor, attributes_of, names_read, prune
from edge.errors import EdgeError

Tensors = Dict[str, Any]

TOLERANCE = 5e-5  # of a probability
_LOG_TOLERANCE = 2e-3  # of its logarithm, since a sure network hides errors behind a 0 and a 1
_SMALLEST = 1e-20


class CannotRun(Exception):
    """ONNX Runtime refuses a graph. The message holds its reason, on one line."""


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
