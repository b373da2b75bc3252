"""Our ONNX graphs before a real TensorRT parser and builder."""

import numpy as np
import onnx.numpy_helper
import pytest

from edge.backends.onnx.export import export_graphs, onnx_from_part, onnx_from_step
from edge.backends.tensorrt.plans import trunk_step
from edge.models.store import shipped_models
from edge.tasks.registry import load_any_model
from tests.gpu.real_tensorrt import Refused, real_plan
from tests.small_model import calibrated, small_model

pytestmark = pytest.mark.desktop


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["fp32", "fp16", "int8"])
@pytest.mark.parametrize("name", shipped_models())
def test_every_exported_graph_of_every_shipped_model_builds(name, precision, tmp_path):
    model = load_any_model(name, precision)
    paths = export_graphs(model, precision, tmp_path)
    assert len(paths) >= len(model.parts)
    for path in paths:
        assert real_plan(path), path.name
    for part in model.parts:
        assert real_plan(onnx_from_part(model, part, precision, engine=True)), part
    if trunk_step(model):
        assert real_plan(onnx_from_step(model, trunk_step(model), precision))


def first(graph, operator):
    return next(node for node in graph.node if node.op_type == operator)


def change_constant(graph, name, change):
    (constant,) = (each for each in graph.initializer if each.name == name)
    changed = change(onnx.numpy_helper.to_array(constant))
    constant.CopyFrom(onnx.numpy_helper.from_array(np.asarray(changed), name))


def unknown_operator(graph):
    first(graph, "Relu").op_type = "Rectify"


def weights_for_other_channels(graph):
    change_constant(graph, first(graph, "Conv").input[1], lambda weight: weight.repeat(2, axis=1))


def half_weights_on_single_data(graph):
    change_constant(graph, first(graph, "Conv").input[1], lambda weight: weight.astype(np.float16))


def a_zero_point_that_is_not_zero(graph):
    change_constant(graph, first(graph, "QuantizeLinear").input[2], lambda zero: np.int8(3))


@pytest.mark.parametrize(
    ("damage", "precision", "words"),
    [
        (unknown_operator, "fp32", "(?i)plugin|Rectify"),
        (weights_for_other_channels, "fp32", "(?i)kernel weight"),
        (half_weights_on_single_data, "fp32", "(?i)type"),
        (a_zero_point_that_is_not_zero, "int8", "(?i)zero"),
    ],
)
def test_a_broken_graph_is_refused(damage, precision, words):
    exported = onnx_from_part(calibrated(small_model(levels=1)), 1, precision)
    assert real_plan(exported)
    damage(exported.graph)
    with pytest.raises(Refused, match=words):
        real_plan(exported)
