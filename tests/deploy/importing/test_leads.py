"""Networks of several leads, from `import --leads` to a file, a board and an array."""

import json

import numpy as np
import onnxruntime
import pytest
from numpy.testing import assert_allclose

import edge
from edge.leads import DERIVED, LEADS, all_leads, measured
from edge.sources.simulator.player import Player
from tests.commands import assert_refused, invoke, json_lines
from tests.deploy.importing.graphs import RATE, SAMPLES, Graph, imported, run_import
from tests.signals import ecg, write_wfdb

RANDOM = np.random.RandomState(0)
EIGHT = {
    name: np.round(size * ecg(12, RATE) + RANDOM.normal(0, 0.01, 12 * RATE), 2)
    for name, size in zip(measured(LEADS), (0.6, 1, -0.8, -0.5, 0.4, 1.2, 1.1, 0.9))
}
TWELVE = all_leads(EIGHT)


def network(folder, shape=(1, 12, SAMPLES), time_first=False):
    """Its file, and its answer to the last window of TWELVE."""
    g = Graph(shape)
    x = g.Transpose("input", perm=(0, 2, 1)) if time_first else "input"
    x = g.Relu(g.Conv(g.Reshape(x, [-1, 12, SAMPLES]), g.weights(6, 12, 5)))
    path = g.save(folder, g.Softmax(g.dense(g.Flatten(g.GlobalMaxPool(x)), 6)))
    window = TWELVE[:, -SAMPLES:].T if time_first else TWELVE[:, -SAMPLES:]
    fed = np.resize(window.astype(np.float32), [x if isinstance(x, int) else 1 for x in shape])
    session = onnxruntime.InferenceSession(str(path), providers=["CPUExecutionProvider"])
    return path, session.run(None, {"input": fed})[0][0]


@pytest.fixture(scope="module")
def mine(tmp_path_factory):
    path, expected = network(tmp_path_factory.mktemp("net"))
    imported(path, "--leads", ",".join(LEADS).lower())
    return path.with_name("mine"), expected


def decisions(model, record, *options):
    lines = json_lines(
        invoke("classify", record, "--model", model, "--timeline", "--json", *options)
    )
    return [each for each in lines if each["type"] == "decision"]


def assert_answers(probabilities, expected):
    assert_allclose(list(probabilities.values()), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "layout", "flag"),
    [
        (("batch", 12, SAMPLES), "NCT", "--convert"),
        ((1, SAMPLES, 12), "NTC", "--convert"),
        ((1, SAMPLES, 12), "NTC", "--no-convert"),
        ((12, SAMPLES), "CT", "--convert"),
        ((12, 1, 12, SAMPLES), "NCCT", "--convert"),
    ],
)
def test_a_file_gives_the_networks_own_answer_in_any_order_of_leads(shape, layout, flag, tmp_path):
    path, expected = network(tmp_path, shape, layout == "NTC")
    model, said = imported(path, "--leads", ",".join(LEADS), flag)
    assert f"read as {layout}" in said and (model.reference == "onnx") == (flag == "--no-convert")
    record = write_wfdb(tmp_path, "a", RATE, dict(list(zip(LEADS, TWELVE))[::-1]))
    assert_answers(decisions(tmp_path / "mine", record)[-1]["probabilities"], expected)


def test_leads_are_derived_or_named_in_order_and_a_file_that_lacks_one_is_refused(mine, tmp_path):
    model, expected = mine
    assert json.loads((model / "model.json").read_text())["version"] == 4
    record = write_wfdb(tmp_path, "a", RATE, EIGHT)
    assert_answers(decisions(model, record)[-1]["probabilities"], expected)
    by_name = json_lines(invoke("calibrate", record, "--model", model, "--json"))
    for command in ("verify --backend onnx --precision fp16", "verify"):
        assert invoke(*command.split(), record, "--model", model).exit_code == 0
    backwards = {f"ECG {x}": y for x, y in enumerate(list(EIGHT.values())[::-1])}
    record = write_wfdb(tmp_path, "b", RATE, backwards)
    refused = invoke("classify", record, "--model", model)
    assert refused.exit_code == 1 and "no lead named I, II, V1" in refused.output
    named = [x for number in range(8, 0, -1) for x in ("--lead", f"@{number}")]
    assert_answers(decisions(model, record, *named)[-1]["probabilities"], expected)
    assert json_lines(invoke("calibrate", record, "--model", model, "--json", *named)) == by_name
    assert invoke("verify", record, "--model", model, *named).exit_code == 0


@pytest.mark.parametrize(("value", "reason"), [(np.nan, "lead-off"), (0, "flat-line")])
def test_no_label_rests_on_a_lead_that_is_off(mine, value, reason):
    samples = TWELVE.T.copy()
    samples[5 * RATE : 7 * RATE, 8] = value
    with edge.Classifier(mine[0], rate=RATE) as classifier:
        found = classifier.push(samples) + classifier.push([])
        with pytest.raises(edge.EdgeError, match="12 leads"):
            classifier.push(samples[:, 0])
    assert [each.reason for each in found[4:9]] == [None, reason, reason, "filling", None]
    assert found[6].heart_rate == pytest.approx(75, abs=3)
    assert_answers(found[-1].probabilities, mine[1])


def test_a_board_and_its_recording_give_the_answer_too(mine, tmp_path):
    rows = (",".join(f"{x}:{y[n]:.2f}" for x, y in list(EIGHT.items())[::-1]) for n in range(1200))
    options = {"rate": RATE, "gain": 1, "model": mine[0], "seconds": 12, "record": tmp_path}
    with Player() as board, edge.Monitor(board.port, board="text", **options) as monitor:
        assert board.wait_for_reader(timeout=60)
        board.send("\n".join(["", *rows, ""]).encode())
        start, *events = monitor
    assert start.leads == [name for name in LEADS if name not in DERIVED]
    last = [each for each in events if each.type == "decision"][-1]
    assert_answers(last.probabilities, mine[1])
    assert decisions(mine[0], tmp_path, "--gain", 1)[-1]["probabilities"] == last.probabilities


@pytest.mark.parametrize(
    ("leads", "words"),
    [
        (None, "--leads I,II,III,aVR"),
        ("I,II", "are 12, not 2"),
        ("I,i,1,2,3,4,5,6,7,8,9,0", "different"),
    ],
)
def test_the_leads_must_fit_the_input(leads, words, tmp_path):
    assert_refused(run_import(network(tmp_path)[0], *(("--leads", leads) if leads else ())), words)
