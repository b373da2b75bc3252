"""One graph for all that a second of a stream needs: the trunk's step, then every level."""

from typing import Any, Dict, Tuple

import numpy as np

from edge.backends.onnx.export import INPUT, OUTPUT, for_engine, onnx_from_part, onnx_from_step
from edge.backends.onnx.graphs import Editor, onnx_library, replace_all
from edge.backends.reference import tensors_of
from edge.extras import require
from edge.models.rhythm import RhythmModel
from edge.models.stepping import step_of

_FEATURES = "old_features"
_END = 1 << 30


def onnx_from_second(model: RhythmModel, precision: str) -> Tuple[Any, Dict[str, np.ndarray]]:
    """The `onnx.ModelProto` for a model with a trunk, and its inputs after a long silence.

    Its first input is the newest columns, and its first output each level's probabilities and then
    the features. Each further output is the next value of the input in its place.
    """
    assert model.trunk is not None
    step = step_of(model.trunk, model.columns_per_second)
    whole = onnx_from_step(model, step, precision, engine=False)
    graph, editor = whole.graph, Editor(whole.graph, "second")
    editor.nodes += graph.node

    def cut(source: str, axis: int, start: int, stop: int = _END) -> str:
        bounds = (editor.constant([at], np.int64) for at in (start, stop, axis))
        return editor.node("Slice", [source, *bounds])

    silent = tensors_of(model.trunk, np.zeros((1, *model.trunk.input_shape), np.float32))
    inputs, following = {INPUT: np.zeros((1, *step.network.input_shape), np.float32)}, []
    for state in step.states:
        old = silent[state.tensor][..., -state.old_shape[-1] :]
        inputs[state.old_name] = old.astype("f2" if precision == "fp16" else "f4", order="C")
        joined = editor.node("Concat", [state.old_name, state.new_name], axis=3)
        following.append(cut(joined, 3, state.new_shape[-1]))
    read = max(for_engine(network).input_shape[0] for network in model.networks)
    inputs[_FEATURES] = np.zeros((1, read, 1, model.window_seconds), np.float32)
    column = editor.node("Unsqueeze", [cut(OUTPUT, 1, 0, read), editor.constant([2, 3], np.int64)])
    following.append(editor.node("Concat", [cut(_FEATURES, 3, 1), column], axis=3))
    scores = []
    for level, network in enumerate(model.networks, 1):
        part = onnx_from_part(model, level, precision).graph
        part = require("onnx.compose", "onnx").add_prefix_graph(part, f"level{level}.")
        segment = cut(following[-1], 3, -network.input_shape[-1])
        editor.node("Identity", [segment], part.input[0].name)
        editor.nodes += part.node
        graph.initializer.extend(part.initializer)
        scores.append(part.output[0].name)
    result = editor.node("Concat", [*scores, OUTPUT], axis=1)
    editor.finish()
    replace_all(graph.input, map(_described, inputs, inputs.values()))
    row = np.zeros((1, model.levels * len(model.outputs) + model.features), np.float32)
    outputs = [row, *list(inputs.values())[1:]]
    replace_all(graph.output, map(_described, [result, *following], outputs))
    return whole, inputs


def _described(name: str, like: np.ndarray) -> Any:
    onnx = onnx_library()
    kind = onnx.numpy_helper.from_array(like).data_type
    return onnx.helper.make_tensor_value_info(name, kind, like.shape)
