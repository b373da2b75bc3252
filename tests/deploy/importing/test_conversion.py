"""Conversion to our graph, the way down to opset 13, and the graphs in FP16 and INT8."""

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper
from scipy.special import softmax

from edge.backends.onnx.export import onnx_from_part
from edge.deploy.importing import importer
from edge.errors import EdgeError
from edge.tasks.registry import load_any_model
from tests.commands import invoke, json_lines
from tests.deploy.importing.graphs import (
    SAMPLES,
    Graph,
    answers,
    imported,
    keras_cnn,
    original,
    recurrent,
)
from tests.gpu.tensorrt_rules import broken_rules
from tests.signals import ecg, write_wfdb

HAS_OPSET_20 = onnx.defs.onnx_opset_version() >= 20
new_onnx = pytest.mark.skipif(not HAS_OPSET_20, reason="this onnx is older than opset 20")


def random_step(g, x, depth):
    """One of the things that 1-D networks do, with random sizes. Returns its tensor and depth."""
    pick = g.random.randint
    taps, stride, kind = pick(1, 7), pick(1, 3), pick(9)
    pads = {"pads": pick(0, taps, 2).tolist()}
    window = [pads, {"auto_pad": "SAME_UPPER"}, {"auto_pad": "SAME_LOWER"}, {}][pick(4)]
    if kind == 0:
        return g.Conv(x, g.weights(6, depth, taps), g.weights(6), strides=[stride], **window), 6
    if kind == 1:
        settings = {"group": depth, "dilations": [pick(1, 4)], "pads": pick(0, 9, 2).tolist()}
        return g.Conv(x, g.weights(2 * depth, 1, taps), **settings), 2 * depth
    if kind in (2, 3):
        window = {"kernel_shape": [taps + 1], "strides": [stride], **window}
        if kind == 2:
            return g.MaxPool(x, **window, ceil_mode=int("auto_pad" not in window)), depth
        return g.AveragePool(x, **window, count_include_pad=pick(2)), depth
    if kind == 4:
        return g.Pad(x, [0, 2, pick(4), 0, 0, pick(4)]), depth + 2
    if kind == 5:
        return g.Slice(x, [pick(3)], [-pick(1, 3)], [2], [stride]), depth
    if kind == 6:
        branch = g.Conv(g.Relu(g.norm(x, depth)), g.weights(depth, depth, 3), pads=[1, 1])
        return g.Relu(g.Add(branch, x)), depth
    if kind == 7:
        return g.Concat(x, g.Sub(0.1, g.Div(x, 2.0)), axis=1), 2 * depth
    by_time = g.MatMul(g.Transpose(x, perm=(0, 2, 1)), g.weights(5, depth).T)
    return g.Transpose(g.Tanh(by_time), perm=(0, 2, 1)), 5


@pytest.mark.parametrize("seed", range(12))
def test_any_chain_of_our_layers_converts(seed, tmp_path):
    g = Graph(seed=seed)
    x, depth = g.Conv("input", 4 * g.weights(3, 1, 5)), 3
    for _ in range(5):
        x, depth = random_step(g, x, depth)
    pooled = g.Concat(g.ReduceMean(x, axes=[2], keepdims=0), g.Flatten(g.GlobalMaxPool(x)), axis=1)
    path = g.save(tmp_path, g.dense(g.Relu(g.norm(g.dense(pooled, 2 * depth, 7), 7)), 7))
    model, said = imported(path)
    assert "the native kernels, NumPy" in said
    for backend in ("reference", "native", "onnx"):
        expected = softmax(original(path), axis=1)
        np.testing.assert_allclose(answers(model, backend), expected, atol=1e-5)


def test_a_keras_network_converts_and_is_fit_for_a_tx2(tmp_path):
    path = keras_cnn(tmp_path)
    model, said = imported(path)
    assert "read as NTC" in said and "opset 15 became 13, IR version 8 became 7" in said
    assert sorted(each.name for each in (tmp_path / "mine").iterdir()) == [
        "model.json",
        "weights.npz",
    ]
    kinds = [type(layer).__name__ for layer in model.network.layers]
    assert kinds == [*("Conv", "Affine", "SlidingPool") * 2, "Dense"]
    assert broken_rules(onnx_from_part(model, 1)) == []
    np.testing.assert_allclose(answers(model, "native"), original(path), atol=1e-5)


def test_a_conversion_that_answers_otherwise_is_not_kept(tmp_path, monkeypatch):
    convert = importer.converted

    def spoilt(*arguments):
        network = convert(*arguments)
        network.layers[-1].bias[0] += 0.01
        return network

    monkeypatch.setattr(importer, "converted", spoilt)
    path = keras_cnn(tmp_path)
    model, said = imported(path)
    assert "differs from ONNX Runtime" in said and model.reference == "onnx"
    np.testing.assert_allclose(answers(model), original(path), atol=1e-6)


@pytest.mark.parametrize("opset", [9, 14])
@pytest.mark.slow
def test_other_operators_run_in_onnx_runtime_in_every_precision(opset, tmp_path):
    path, folder = recurrent(tmp_path, opset), tmp_path / "mine"
    model, said = imported(path)
    assert "lack LSTM" in said and "has all it needs" in said
    exact = softmax(original(path), axis=1)
    np.testing.assert_allclose(answers(model), exact, atol=1e-6)
    for backend in ("native", "reference"):
        with pytest.raises(EdgeError, match="Choose --backend onnx"):
            answers(model, backend)
    record = write_wfdb(tmp_path, "heart", 250, {"II": ecg(30)})
    assert json_lines(invoke("calibrate", record, "--model", folder, "--json"))[0]["held_out"]
    for precision, least, most in (("fp16", 1e-7, 2e-3), ("int8", 1e-5, 0.02)):
        chosen = ("--model", folder, "--precision", precision)
        found = answers(load_any_model(folder, precision), "onnx", precision)
        assert least < np.abs(found - exact).max() < most
        assert json_lines(invoke("verify", record, *chosen, "--backend", "onnx", "--json"))[0][
            "passed"
        ]
        assert invoke("export", *chosen, "--out", tmp_path / "graphs").exit_code == 0
        graph = onnx.load(str(tmp_path / "graphs" / f"window.{precision}.onnx"))
        onnx.checker.check_model(graph, full_check=True)
        assert (graph.ir_version, graph.opset_import[0].version) == (7, 13)


def test_a_batch_norm_of_flattened_features_converts(tmp_path):
    g = Graph()
    x = g.Flatten(g.Transpose(g.Conv("input", g.weights(3, 1, 20), strides=[20]), perm=(0, 2, 1)))
    path = g.save(tmp_path, g.dense(g.norm(x, 30), 30))
    found = answers(imported(path)[0], "native")
    np.testing.assert_allclose(found, softmax(original(path), axis=1), atol=1e-5)


def test_a_loop_keeps_what_it_reads_from_outside(tmp_path):
    g, value = Graph(opset=14), helper.make_tensor_value_info
    logits, step = g.logits(), g.Tanh(g.logits())
    carried = [value("i", TensorProto.INT64, []), value("go", TensorProto.BOOL, [])]
    results = [value("on", TensorProto.BOOL, []), value("y", TensorProto.FLOAT, None)]
    nodes = [
        helper.make_node("Identity", ["go"], ["on"]),
        helper.make_node("Add", ["x", step], ["y"]),
    ]
    body = helper.make_graph(
        nodes, "body", [*carried, value("x", TensorProto.FLOAT, None)], results
    )
    path = g.save(tmp_path, g.Loop(np.int64(3), True, logits, body=body))
    model, said = imported(path, "--output", "logits")
    assert "opset 14 became 13" in said
    for precision, error in (("fp32", 1e-6), ("fp16", 0.01)):
        found = answers(model, "onnx", precision)
        np.testing.assert_allclose(found, softmax(original(path), axis=1), atol=error)


def test_a_branch_that_the_shapes_settle_is_taken(tmp_path):
    g = Graph()
    x = g.GlobalAveragePool(g.Conv("input", g.weights(3, 1, 5)))
    branches = {}
    for key, op in (("then_branch", "Flatten"), ("else_branch", "Identity")):
        result = helper.make_tensor_value_info("y", TensorProto.FLOAT, None)
        branches[key] = helper.make_graph([helper.make_node(op, [x], ["y"])], key, [], [result])
    path = g.save(tmp_path, g.dense(g.If(g.Equal(g.Gather(g.Shape(x), [2]), [1]), **branches), 3))
    model = imported(path)[0]
    assert model.reference == "reference"
    np.testing.assert_allclose(answers(model), softmax(original(path), axis=1), atol=1e-6)


@new_onnx
@pytest.mark.parametrize(
    ("op", "inputs", "settings"),
    [
        ("Gelu", (), {}),
        ("Gelu", (), {"approximate": "tanh"}),
        ("HardSwish", (), {}),
        ("Mish", (), {}),
        ("LayerNormalization", np.linspace(0.5, 2, 2 * (SAMPLES - 4)).reshape(2, -1), {}),
        ("LayerNormalization", np.full((1, 4, SAMPLES - 4), 0.5), {"axis": 1}),
    ],
)
def test_newer_operators_are_written_out_for_a_tx2(op, inputs, settings, tmp_path):
    g = Graph(opset=20)
    path = g.save(tmp_path, g.logits(between=lambda x: getattr(g, op)(x, *inputs, **settings)))
    model, said = imported(path)
    assert f"{op} became simpler operators; TensorRT 8.2 has all it needs" in said
    onnx.checker.check_model(onnx_from_part(model, 1), full_check=True)
    np.testing.assert_allclose(answers(model), softmax(original(path), axis=1), atol=1e-5)


def test_an_operator_that_a_tx2_lacks_is_named(tmp_path):
    g = Graph()
    said = imported(g.save(tmp_path, g.logits(between=lambda x: g.Mod(x, 0.1, fmod=1))))[1]
    assert "Warning: A TX2's TensorRT 8.2 lacks Mod." in said and "--backend onnx" in said


@new_onnx
def test_an_opset_that_cannot_be_lowered_is_named(tmp_path):
    g = Graph(opset=17)
    spectrum = g.DFT(g.Reshape("input", [-1, SAMPLES, 1]), axis=1)
    path = g.save(tmp_path, g.dense(g.Flatten(spectrum), 2 * SAMPLES))
    model, said = imported(path)
    assert (
        "lacks DFT" in said
        and "keeps opset 17, for its DFT" in said
        and "--backend onnx" not in said
    )
    np.testing.assert_allclose(answers(model), softmax(original(path), axis=1), atol=1e-5)
