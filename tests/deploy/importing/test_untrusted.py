"""A model file, and the folder that is made of it, may come from anywhere."""

import json
import random
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from onnx import TensorProto, helper

from edge.deploy.importing import confinement, reading
from edge.errors import EdgeError
from edge.models.store import save_model
from edge.tasks.registry import load_any_model
from tests.commands import assert_fails_with, assert_refused, invoke, run
from tests.deploy.importing.graphs import Graph, answers, imported, keras_cnn, run_import


def keep_outside(tensor, location, **more):
    """Make a tensor external, and return its bytes."""
    data = tensor.raw_data
    tensor.ClearField("raw_data")
    tensor.data_location = TensorProto.EXTERNAL
    for key, value in {"location": location, **more}.items():
        tensor.external_data.add(key=key, value=str(value))
    return data


def test_external_data_is_read_from_beside_the_file_alone(tmp_path):
    folder = tmp_path / "export"
    folder.mkdir()
    (folder / "link").symlink_to(tmp_path / "data")

    def exported(location, **more):
        g = Graph()
        logits = g.logits()
        data = keep_outside(g.constants[1], location, **more)
        for each in (folder, tmp_path):
            (each / "data").write_bytes(b"1234" + data)
        return g.save(folder, logits)

    whole = Graph()
    expected = answers(imported(whole.save(folder, whole.logits()))[0])
    np.testing.assert_array_equal(answers(imported(exported("data", offset=4))[0]), expected)
    for location in ("../data", tmp_path / "data", "link", ""):
        assert_refused(run_import(exported(location, offset=4)), "outside its folder")
    assert_refused(run_import(exported("lost")), "Put that file beside it")
    assert_refused(run_import(exported("data", length=999)), "cut short")


def test_the_size_limit_counts_external_data(tmp_path, monkeypatch):
    g = Graph()
    logits = g.logits()
    (tmp_path / "data").write_bytes(keep_outside(g.constants[1], "data"))
    path = g.save(tmp_path, logits)
    for room in (-1, 1):
        monkeypatch.setattr(reading, "SIZE_LIMIT", path.stat().st_size + room)
        assert_refused(run_import(path), "larger than the limit")


@pytest.mark.parametrize(("op", "domain"), [("Relu", "com.microsoft"), ("PythonOp", "")])
def test_a_custom_operator_is_refused_at_any_depth(op, domain, tmp_path):
    g = Graph()
    logits, result = g.logits(), helper.make_tensor_value_info("y", TensorProto.FLOAT, None)
    body = helper.make_graph(
        [helper.make_node(op, [logits], ["y"], domain=domain)], "b", [], [result]
    )
    path = g.save(tmp_path, g.If(True, then_branch=body, else_branch=body))
    assert_refused(run_import(path), "custom operator")
    assert not (tmp_path / "mine").exists()


@pytest.mark.parametrize(
    ("classes", "words"),
    [
        ("a,b", "names 2, but the network gives 3"),
        ("a,b,c,d", "names 4, but the network gives 3"),
        ("a,a,b", "distinct"),
        ("a,,b", "printable"),
        ("a,b,\x1b[2J", "printable"),
        ("a,b,null", "null"),
    ],
)
def test_a_wrong_class_list_is_refused(classes, words, tmp_path):
    assert_refused(run_import(keras_cnn(tmp_path), classes=classes), words)


@pytest.mark.parametrize("flags", [("--band", 40, 1), ("--band", 1, 50), ("--rate", 0.1)])
def test_settings_that_cannot_work_are_refused(flags, tmp_path):
    assert_refused(run_import(keras_cnn(tmp_path), *flags), "Check --rate, --band")


def test_an_opset_that_is_too_new_for_this_machine_is_named(tmp_path):
    g = Graph(opset=99)
    assert_refused(run_import(g.save(tmp_path, g.logits())), "has opset 99")


def test_nothing_is_written_over_unasked(tmp_path):
    path = keras_cnn(tmp_path)
    command = ("--rate", 100, "--classes", "a,b,c", "--out")
    imported(path)
    assert_refused(invoke("import", path, *command, tmp_path / "mine"), "--force")
    assert_refused(invoke("import", path, *command, tmp_path / "rhythm"), "shipped model")
    path.rename(tmp_path / "network.onnx")
    assert_refused(
        invoke("import", tmp_path / "network.onnx", *command, tmp_path, "--force"), "over"
    )


@pytest.mark.slow
def test_a_file_that_onnx_runtime_refuses_gets_one_line(tmp_path):
    g = Graph()
    path = g.save(tmp_path, g.dense(g.logits(), 5))
    result = run("import", path, "--rate", 100, "--classes", "a,b,c", "--out", tmp_path / "mine")
    assert_fails_with(result, "net.onnx", "cannot run")


@pytest.mark.slow
def test_random_damage_gives_a_model_or_one_line(tmp_path):
    g, chance = Graph(), random.Random(0)
    path = g.save(tmp_path, g.logits())
    whole, refused = path.read_bytes(), 0
    for turn in range(30):
        damaged = bytearray(whole[: chance.randrange(len(whole))] if turn % 3 == 0 else whole)
        for _ in range(turn % 3):
            damaged[chance.randrange(len(whole))] = chance.randrange(256)
        path.write_bytes(damaged)
        error = run_import(path).exception
        assert error is None or (isinstance(error, EdgeError) and "\n" not in str(error))
        refused += error is not None
    assert refused > 15


@pytest.mark.slow
def test_a_graph_that_never_ends_or_fills_the_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(confinement, "MOST_SECONDS", 1)
    g, value = Graph(), helper.make_tensor_value_info
    logits = g.logits()
    carried = [value("go", TensorProto.BOOL, []), value("x", TensorProto.FLOAT, None)]
    results = [value("on", TensorProto.BOOL, []), value("y", TensorProto.FLOAT, None)]
    steps = [helper.make_node("Identity", ["go"], ["on"]), helper.make_node("Neg", ["x"], ["y"])]
    body = helper.make_graph(steps, "body", [value("i", TensorProto.INT64, []), *carried], results)
    endless = g.Loop(np.int64(1 << 60), True, logits, body=body)
    assert_refused(run_import(g.save(tmp_path, endless)), "runs for over 1 s")
    g = Graph()
    huge = g.ReduceMax(g.Expand(g.logits(), [1 << 32, 3]), axes=[0])
    assert_refused(run_import(g.save(tmp_path, huge)), "The network is too large")


def sparse(g, size):
    values, at = helper.make_tensor("v", 1, [1], [1.0]), helper.make_tensor("at", 7, [1], [0])
    return g.Constant(sparse_value=helper.make_sparse_tensor(values, at, [size]))


@pytest.mark.parametrize(
    "make",
    [
        lambda g, size: g.ConstantOfShape([size]),
        lambda g, size: g.ConstantOfShape(g.Mul([size // 100], [100])),
        lambda g, size: g.Expand([1.0], [size]),
        lambda g, size: g.Expand([1.0], g.Mul(g.Shape(g.Squeeze("input")), [size // 200])),
        lambda g, size: g.Tile(np.ones(100), [size // 100]),
        lambda g, size: g.Range(np.float32(0), np.float32(size), np.float32(1)),
        lambda g, size: g.Add(np.ones((size // 10_000, 1)), np.ones(10_000)),
        lambda g, size: g.Sum(*(g.Expand([float(at)], [size // 4]) for at in range(4))),
        sparse,
    ],
)
def test_a_huge_constant_is_refused_before_it_is_allocated(tmp_path, monkeypatch, make):
    monkeypatch.setattr(confinement, "MOST_BYTES", 400 << 20)  # half of what it would take
    g = Graph()
    path = g.save(tmp_path, g.Add(g.logits(), g.ReduceMax(make(g, 200_000_000), keepdims=0)))
    assert_refused(run_import(path), "the limits are 201,326,592 and 67,108,864")


def test_a_folders_graph_is_checked_again_when_it_is_opened(tmp_path):
    model = imported(keras_cnn(tmp_path), "--no-convert")[0]

    def opened(spoil):
        graph = reading.parsed(model.network.graph)
        spoil(graph.graph)
        network = replace(model.network, graph=graph.SerializeToString())
        save_model(model.replaced(network=network), tmp_path / "other")
        return answers(load_any_model(tmp_path / "other"))

    for spoil, words in (
        (lambda graph: keep_outside(graph.initializer[0], "data"), "another file"),
        (lambda graph: setattr(graph.node[0], "domain", "com.microsoft"), "custom operator"),
        (lambda graph: graph.input.pop(), "not the graph"),
        (lambda graph: graph.node.pop(0), "ONNX Runtime"),
    ):
        with pytest.raises(EdgeError, match=words):
            opened(spoil)
    (tmp_path / "mine" / "network.onnx").write_bytes(b"")
    with pytest.raises(EdgeError, match="checksum"):
        load_any_model(tmp_path / "mine")


@pytest.mark.parametrize("convert", ["--convert", "--no-convert"])
@pytest.mark.slow
def test_any_wrong_setting_in_the_manifest_is_refused_or_runs(convert, tmp_path):
    imported(keras_cnn(tmp_path), convert)
    path = tmp_path / "mine" / "model.json"
    manifest = json.loads(path.read_text())
    assert (manifest["kind"], manifest["version"]) == ("window", 3)
    for entry in (manifest, manifest["window"], manifest.get("onnx") or manifest["layers"][2]):
        for key, right in entry.items():
            for wrong in (None, -1, 0, 1e99, 1 << 40, "x", [], [1, 2, 3], {}):
                entry[key] = wrong
                path.write_text(json.dumps(manifest))
                with suppress(EdgeError):
                    assert answers(load_any_model(path)).shape == (4, 3)
            entry[key] = right
