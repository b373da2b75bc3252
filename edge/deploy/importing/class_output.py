"""Find which output holds the classes and in what form, and end the graph in probabilities."""

from copy import deepcopy
from typing import Any, Dict, List, NamedTuple, Optional, Sequence, Set

import numpy as np

from edge.backends.onnx.export import INPUT, OUTPUT
from edge.backends.onnx.graphs import Editor, names_read, onnx_library, prune, replace_all
from edge.deploy.importing.tracing import Tensors
from edge.errors import EdgeError

LOGITS, MULTI_LABEL_LOGITS = "logits", "multi-label-logits"
PROBABILITIES, LOG_PROBABILITIES = "probabilities", "log-probabilities"
FORMS = (LOGITS, MULTI_LABEL_LOGITS, PROBABILITIES, LOG_PROBABILITIES)

# What comes out of these is a probability if what goes in is one.
_KEEP_THE_FORM = {"Identity", "Cast", "Reshape", "Flatten", "Squeeze", "Unsqueeze", "Transpose"}
_KEEP_THE_FORM |= {"Dropout", "Gather", "Slice", "Concat", "ReduceMean", "ReduceMax", "Mean"}
_KEEP_THE_FORM |= {"GlobalAveragePool", "GlobalMaxPool", "AveragePool", "MaxPool"}
_SQUASHES = {"Sigmoid", "HardSigmoid", "Softmax"}
_LINEAR = {"Gemm", "MatMul", "Conv"}
_ROUNDING = 1e-4


class ClassOutput(NamedTuple):
    """`function` turns it into probabilities. Those are `exclusive` if they sum to 1."""

    tensor: str
    name: str  # in the file
    size: int
    form: str
    function: Optional[str]
    exclusive: bool
    squashed_twice: bool = False  # probabilities were said to be logits


def find_output(
    model: Any,
    names: Dict[str, str],
    answers: Sequence[Tensors],
    batch: int,
    classes: int,
    name: Optional[str],
    form: Optional[str],
) -> ClassOutput:
    """`answers` are the outputs for some windows. `name` and `form` overrule what they show."""
    sizes = {key: _values_per_window(value, batch) for key, value in answers[0].items()}
    listing = ", ".join(f"{names[key]!r:.60} {np.shape(x)}" for key, x in answers[0].items())
    if name is not None:
        sizes = {key: size for key, size in sizes.items() if names[key] == name}
        if not sizes:
            raise EdgeError(f"There is no output {name!r}. Choose from: {listing}.")
    fitting = [key for key, size in sizes.items() if size == classes]
    fitting = fitting or [key for key, size in sizes.items() if (size, classes) == (1, 2)]
    if not fitting:
        raise _misfit(sorted(set(filter(None, sizes.values()))), classes, listing)
    # Of logits and the probabilities that are made from them, the latter say more.
    last = [key for key in fitting if not any(key in _ancestors(model, x) for x in fitting)]
    if len(last) > 1:
        raise EdgeError(f"Several outputs could hold the classes: {listing}. Give --output-name.")
    (tensor,) = last
    if INPUT not in _ancestors(model, tensor):
        raise EdgeError(f"The output {names[tensor]!r:.60} ignores the input. Export it again.")
    values = np.array([each[tensor].reshape(batch, -1)[0] for each in answers], float)
    return _judged(tensor, names[tensor], values, form, _makers(model, tensor))


def _values_per_window(value: Any, batch: int) -> Optional[int]:
    """None unless it is one row of real numbers for each window."""
    if not isinstance(value, np.ndarray) or value.dtype.kind != "f" or not value.size:
        return None
    long = [size for size in value.shape if size > 1]
    if batch > 1 and (long[:1] != [batch] or np.ptp(value.reshape(batch, -1), axis=0).max() > 1e-3):
        return None  # the batch's windows are all alike, so this first axis is something else
    return value.size // batch if len(long) <= 1 + (batch > 1) else None


def _misfit(sizes: List[int], classes: int, listing: str) -> EdgeError:
    if not sizes:
        return EdgeError(
            f"No output is one row of class scores for a window: {listing}. "
            "Export a network that ends in one, such as by a mean over time."
        )
    remedy = "two: for no, and for yes" if sizes == [1] else "one for each, in the network's order"
    return EdgeError(
        f"--classes names {classes}, but the network gives {' or '.join(map(str, sizes))} "
        f"for a window ({listing}). Name {remedy}."
    )


def _ancestors(model: Any, tensor: str) -> Set[str]:
    found: Set[str] = set()
    for node in reversed(model.graph.node):
        if tensor in node.output or found.intersection(node.output):
            found |= names_read(node)
    return found


def _makers(model: Any, tensor: str) -> List[str]:
    """The last two operators that changed a tensor's values, the last first."""
    makers = []
    for node in reversed(model.graph.node):
        if tensor in node.output and node.input:
            tensor = node.input[0]
            makers += [] if node.op_type in _KEEP_THE_FORM else [node.op_type]
    return makers[:2]


def _judged(
    tensor: str, name: str, values: np.ndarray, form: Optional[str], makers: List[str]
) -> ClassOutput:
    subject, size = f"The output {name!r:.60}", values.shape[1]
    if not (values < np.inf).all():
        raise EdgeError(f"{subject} is not a number for a plain ECG. Check the weights for NaN.")
    if size == 1 and makers[:1] in (["Softmax"], ["LogSoftmax"]) and not np.ptp(values):
        raise EdgeError(f"{subject} is a softmax of one value, so it never changes. Use a sigmoid.")
    form = form or _likeliest_form(values, makers)
    if form is None:
        raise EdgeError(f"{subject} could be logits or probabilities. Say which with --output.")
    if form in (LOGITS, MULTI_LABEL_LOGITS):
        exclusive = form == LOGITS and size > 1
        function = "Softmax" if exclusive else "Sigmoid"
        twice = _likeliest_form(values, makers) == PROBABILITIES
        return ClassOutput(tensor, name, size, form, function, exclusive, twice)
    with np.errstate(over="ignore"):
        shares = np.exp(values) if form == LOG_PROBABILITIES else values
    if not _are_shares(shares):
        raise EdgeError(
            f"{subject} ranges from {values.min():.3g} to {values.max():.3g}, so it holds no "
            f"{form}. Give another --output."
        )
    if makers[:1] == ["Softmax"] and not np.ptp(shares) and not _sum_to_one(shares):
        raise EdgeError(f"{subject} never changes. Export it with the softmax along the classes.")
    exclusive = size > 1 and _sum_to_one(shares)
    undo = None if form == PROBABILITIES else "Softmax" if exclusive else "Exp"
    return ClassOutput(tensor, name, size, form, undo, exclusive)


def _likeliest_form(values: np.ndarray, makers: List[str]) -> Optional[str]:
    """The last operator says most. Values alone cannot tell small logits from probabilities."""
    last = makers[0] if makers else ""
    if last in _SQUASHES:
        return PROBABILITIES
    if last in ("LogSoftmax", "Log"):
        return LOG_PROBABILITIES
    if last in _LINEAR or (last == "Add" and _LINEAR.intersection(makers)):
        return LOGITS
    if _are_shares(values):
        return PROBABILITIES if values.shape[1] > 1 and _sum_to_one(values) else None
    return LOG_PROBABILITIES if values.max() <= 0 and _sum_to_one(np.exp(values)) else LOGITS


def _are_shares(values: np.ndarray) -> bool:
    return bool(values.min() >= 0 and values.max() <= 1 + _ROUNDING)


def _sum_to_one(values: np.ndarray) -> bool:
    return bool(np.abs(values.sum(axis=1) - 1).max() < _ROUNDING)


def with_our_output(model: Any, output: ClassOutput, batch: int) -> Any:
    """A copy whose only output is the (1, size) probabilities of the batch's first window."""
    model, onnx = deepcopy(model), onnx_library()
    graph = model.graph
    editor = Editor(graph, "out")
    editor.nodes += graph.node
    rows = editor.node("Reshape", [output.tensor, editor.constant([batch, output.size], np.int64)])
    if batch > 1:
        rows = editor.node("Gather", [rows, editor.constant([0], np.int64)], axis=0)
    along = {"axis": 1} if output.function == "Softmax" else {}
    editor.node(output.function or "Identity", [rows], OUTPUT, **along)
    editor.finish()
    shape = (1, output.size)
    replace_all(
        graph.output, [onnx.helper.make_tensor_value_info(OUTPUT, onnx.TensorProto.FLOAT, shape)]
    )
    prune(graph)
    return model
