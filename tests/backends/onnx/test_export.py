import struct
from dataclasses import replace

import numpy as np
import onnx.numpy_helper
import pytest

from edge.backends.onnx.backend import OnnxBackend
from edge.backends.onnx.export import calibration_cache, export_calibration_caches, onnx_from_part
from edge.backends.reference import ReferenceBackend, run_layer, softmax
from edge.errors import EdgeError
from edge.models.graph import Conv
from edge.models.segments import trunk_inputs
from edge.models.store import save_model
from edge.tasks.registry import load_model
from edge.tasks.rhythm.task import simulated_signals
from tests.backends.native.cases import MODELS
from tests.gpu.tensorrt_rules import broken_rules
from tests.models_for_tests import level_segments, random_trunk_model
from tests.small_model import calibrated, small_model


@pytest.fixture(scope="module")
def model():
    return calibrated(small_model())


@pytest.fixture(scope="module")
def images(model):
    return np.concatenate(
        [level_segments(model, x)[1] for x in simulated_signals(model, 2, [1, 2])]
    )


@pytest.mark.parametrize("precision", ["fp32", "fp16", "int8"])
def test_the_graph_is_valid_for_a_tx2(model, precision):
    graph = onnx_from_part(model, 2, precision)
    onnx.checker.check_model(graph, full_check=True)
    assert broken_rules(graph) == []
    dimensions = graph.graph.input[0].type.tensor_type.shape.dim
    assert [each.dim_param or each.dim_value for each in dimensions] == ["batch", 1, 32, 8]


@pytest.mark.parametrize(("precision", "error"), [("fp32", 1e-5), ("fp16", 0.02), ("int8", 0.2)])
def test_a_trunk_is_valid_for_a_tx2_and_follows_the_reference(precision, error):
    model = calibrated(random_trunk_model())
    for part in model.parts:
        graph = onnx_from_part(model, part, precision)
        onnx.checker.check_model(graph, full_check=True)
        assert broken_rules(graph) == []
    images = trunk_inputs(model, simulated_signals(model, 6, [1])[0].ravel())
    found = OnnxBackend(model, precision=precision).forward(0, images)
    np.testing.assert_allclose(found, ReferenceBackend(model).forward(0, images), atol=error)


def replace_constant(graph, name, values):
    stored = next(each for each in graph.initializer if each.name == name)
    stored.CopyFrom(onnx.numpy_helper.from_array(values, name))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda graph: setattr(graph.node[-1], "op_type", "Gelu"), "no importer"),
        (lambda graph: graph.node[0].input.pop(), "zero point"),
        (lambda graph: graph.node[2].attribute.pop(), "axis"),
        (
            lambda graph: replace_constant(graph, "int8.2", np.array(1, "i1")),
            "int8 zeros",
        ),
        (
            lambda graph: replace_constant(graph, "int8.1", np.array(0, "f4")),
            "positive",
        ),
        (lambda graph: replace_constant(graph, "layer1.bias", np.zeros(4, "i4")), "bias"),
    ],
)
def test_the_rules_can_be_broken(model, spoil, words):
    graph = onnx_from_part(model, 1, "int8")
    spoil(graph.graph)
    assert any(words in rule for rule in broken_rules(graph))


def test_the_layers_of_a_resnet_are_stored_and_exported(tmp_path):
    save_model(MODELS["resnet-layers"], tmp_path)
    model = load_model(tmp_path)
    assert model.format_version == 3
    assert broken_rules(onnx_from_part(model, 3)) == []
    images = np.random.RandomState(0).normal(size=(3, *model.parts[3].input_shape))
    expected = ReferenceBackend(MODELS["resnet-layers"]).forward(3, images)
    np.testing.assert_allclose(OnnxBackend(model).forward(3, images), expected, atol=1e-5)


def test_fp16_has_half_weights_and_the_references_answers(model, images):
    graph = onnx_from_part(model, 2, "fp16").graph
    assert {each.data_type for each in graph.initializer} == {onnx.TensorProto.FLOAT16}
    found = OnnxBackend(model, precision="fp16").forward(2, images)
    assert 0 < np.abs(found - ReferenceBackend(model).forward(2, images)).max() < 2e-3


def test_int8_equals_integer_arithmetic_with_float_biases(model, images):
    values = images
    for position, layer in enumerate(model.networks[1].layers, 1):
        if isinstance(layer, Conv):
            step = np.float32(model.scales.levels[1][position])
            steps = np.abs(layer.weight).max(axis=(1, 2, 3), keepdims=True) / 127
            values = np.clip(np.round(values / step), -128, 127) * step
            layer = replace(layer, weight=np.round(layer.weight / steps) * steps)
        values = run_layer(layer, values)
    found = OnnxBackend(model, precision="int8").forward(2, images)
    np.testing.assert_allclose(found, softmax(values), atol=2e-5)
    assert 1e-4 < np.abs(found - ReferenceBackend(model).forward(2, images)).max() < 0.03


def test_a_dead_map_keeps_a_positive_scale():
    model = small_model(levels=1)
    model.networks[0].layers[0].weight[0] = 0
    assert broken_rules(onnx_from_part(calibrated(model), 1, "int8")) == []


def test_weights_beyond_fp16_are_refused():
    model = small_model(levels=1)
    model.networks[0].layers[0].weight[0] = 1e5
    with pytest.raises(EdgeError, match="too large for FP16"):
        onnx_from_part(model, 1, "fp16")


@pytest.mark.parametrize(("version", "digits"), [("8.2.1.9", "8201"), ("10.3.0", "100300")])
def test_the_calibration_cache_is_in_tensorrts_format(version, digits):
    expected = f"TRT-{digits}-EntropyCalibration2\ndata: 3c010204\n"
    assert calibration_cache({"data": 1 / 127}, version).decode() == expected


def test_the_calibration_cache_names_the_tensors_of_the_fp32_graph(model, tmp_path):
    lines = export_calibration_caches(model, tmp_path)[0].read_text().splitlines()[1:]
    pairs = (line.split(": ") for line in lines)
    cached = {name: struct.unpack(">f", bytes.fromhex(bits))[0] for name, bits in pairs}
    steps = model.scales.levels[0]
    for node in onnx_from_part(model, 1).graph.node:
        if node.op_type in ("Conv", "Gemm", "MaxPool"):
            reader = int(node.name[len("layer") :]) + (node.op_type == "MaxPool")
            assert cached[node.input[0]] == pytest.approx(steps[reader])
