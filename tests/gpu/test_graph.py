"""A decision as one CUDA graph, and the guard that falls back on plain launches."""

import numpy as np
import pytest

from edge.analysis.front_end import FrontEnd
from edge.backends.cuda.platform import probe
from edge.backends.reference import ReferenceBackend
from edge.errors import EdgeError
from edge.models.store import DEFAULT_MODEL, save_model
from edge.sources.simulator.heart import RHYTHMS, simulate
from edge.tasks.registry import load_model
from tests.backends.test_every_backend import CLOSE, noise
from tests.commands import invoke, json_lines
from tests.gpu.rig import ORIN, THOR, TX2, XAVIER
from tests.gpu.test_backend import assert_follows_the_reference, opened
from tests.models_for_tests import random_trunk_model
from tests.signals import ecg, write_column

MODEL = random_trunk_model()
NODES = 11  # two copies, five kernels, the trunk's step and three levels
ONE_LAUNCH = {"graph launches": 1, "uploads": 1, "downloads": 1, "synchronises": 1}
NOTHING_ELSE = dict.fromkeys(["allocations", "kernel calls", "network calls", "event calls"], 0)


def costs_of(stand_in, work, *arguments):
    before = {name: stand_in.count(name) for name in (*ONE_LAUNCH, *NOTHING_ELSE)}
    result = work(*arguments)
    return {name: stand_in.count(name) - count for name, count in before.items()}, result


@pytest.mark.parametrize(
    ("board", "version"),
    [(TX2, "8.0.1.6"), (TX2, "8.2.1.9"), (XAVIER, "8.5.2.2"), (ORIN, "10.3.0"), (THOR, "11.4.0")],
)
def test_a_decision_is_one_launch_and_one_wait_for_any_number_of_streams(stand_in, board, version):
    stand_in.become(board, version)
    reference = ReferenceBackend(MODEL, 20)
    with opened(stand_in, 20, MODEL) as backend:
        for tick, streams in enumerate(
            ([7], [4, 0, 7], [7], range(20), range(8), range(2, 11), [4])
        ):
            seconds = noise(len(streams), MODEL.rate, seed=tick)
            costs, scores = costs_of(stand_in, backend.step, streams, seconds)
            assert costs == {**ONE_LAUNCH, **NOTHING_ELSE}
            np.testing.assert_allclose(
                scores.votes, reference.step(streams, seconds).votes, **CLOSE
            )
            backend.forward(1, noise(tick + 1, *MODEL.parts[1].input_shape))  # disturbs no graph


def test_the_graph_passes_its_check(gpu):
    with opened(gpu, 10, MODEL) as backend:
        assert backend.statuses == []
        assert_follows_the_reference(backend)


@pytest.mark.desktop
@pytest.mark.slow
@pytest.mark.timeout(900)
def test_an_hour_of_signal_equals_the_reference(gpu):
    model = load_model(DEFAULT_MODEL)
    signal = simulate([(rhythm, -(-3600 // len(RHYTHMS))) for rhythm in RHYTHMS], model.rate)
    seconds = list(FrontEnd(model.conditioning, model.rate, model.rate).push(signal))
    assert len(seconds) >= 3600
    with opened(gpu, 1, model) as backend, ReferenceBackend(model) as reference:
        assert backend.replays_graphs
        for second in seconds:
            found, expected = (x.step([0], second.signal[None]) for x in (backend, reference))
            assert np.abs(found.by_output - expected.by_output).max() < CLOSE["atol"]
            np.testing.assert_allclose(found.features, expected.features, atol=1e-3, rtol=0)


@pytest.mark.parametrize("node", range(NODES + 1))
def test_a_graph_that_lost_any_of_its_nodes_is_not_used(stand_in, monkeypatch, node):
    monkeypatch.setenv("STAND_IN_NODE", str(node))
    stand_in.fail("graph")
    with opened(stand_in, 1, MODEL) as backend:
        launches = costs_of(stand_in, assert_follows_the_reference, backend)[0]["graph launches"]
        said = [status.message for status in backend.statuses]
    if node < NODES:
        assert launches == 0 and "its answer differs" in said[0]
    else:  # there is no such node, which shows that each one was tried
        assert (launches, said) == (3, [])


@pytest.mark.parametrize(
    ("fault", "words"),
    [("capture", "not permitted when stream is capturing"), ("launch", "cuGraphLaunch")],
)
def test_a_graph_that_cannot_be_made_or_launched_is_not_used(stand_in, fault, words):
    stand_in.fail(fault)
    with opened(stand_in, 3, MODEL) as backend:
        assert words in backend.statuses[0].message
        assert_follows_the_reference(backend)


def test_a_status_tells_of_plain_launches(stand_in, tmp_path):
    save_model(MODEL, tmp_path)
    stand_in.install(MODEL, probe().gpu.choose_precision(None))
    stand_in.fail("graph")
    options = ["--rate", 250, "--model", tmp_path, "--backend", "tensorrt", "--timeline", "--json"]
    result = invoke("classify", write_column(tmp_path / "a.txt", ecg(3)), *options)
    assert [each["code"] for each in json_lines(result, "status")].count("plain-launches") == 1
    assert len(json_lines(result, "decision")) == 3


def test_a_second_that_fails_late_leaves_the_state_fit_for_its_repeat(stand_in):
    reference = ReferenceBackend(MODEL)
    with opened(stand_in, 1, MODEL) as backend:
        for second in noise(4, 1, MODEL.rate):
            stand_in.fail("nan")
            with pytest.raises(EdgeError, match="not numbers"):
                backend.step([0], second + 1)
            stand_in.fail("")
            found, expected = backend.step([0], second), reference.step([0], second)
            np.testing.assert_allclose(found.features, expected.features, **CLOSE)
