"""Any signal and any scores give one decision a second, however they come."""

import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import FrozenInstanceError, asdict, replace

import numpy as np
import pytest

import edge
from edge.analysis.alarms.table import ALARMS
from edge.analysis.rhythms import FINDINGS, RHYTHMS
from edge.events import GAP, Decision
from edge.pipeline.analyser import Analyser
from edge.tasks.registry import load_model
from tests.analysis.cases import ScriptedBackend, eventful
from tests.models_for_tests import random_model, random_trunk_model
from tests.signals import ecg

LIMITS = {"af": 6, "no-signal": 3, "brady": 45}


def decided(model, chunks, rate):
    analyser = Analyser(model, alarm_limits=LIMITS)
    analyser.begin(0, rate)
    decisions = [each for chunk in chunks for each in analyser.push({0: chunk})[0]]
    analyser.finish(0)
    seconds = sum(len(samples) for samples, _ in chunks) / rate
    assert [each.t for each in decisions] == list(range(1, int(seconds) + 1))
    assert analyser.summary(0).seconds == pytest.approx(seconds)
    return decisions


@pytest.fixture
def script(monkeypatch):
    def use(backend):
        monkeypatch.setattr("edge.pipeline.analyser.open_backend", lambda *_: (backend, []))

    return use


@pytest.mark.parametrize("name", ["rhythm", "rhythm-paper"])
@pytest.mark.parametrize(("seed", "rate"), [(0, 250), (1, 256), (2, 80), (3, 512), (4, 1000.5)])
def test_a_second_has_a_label_or_a_reason_whatever_the_signal(name, seed, rate):
    assert all(x.label or x.reason for x in decided(load_model(name), eventful(seed, rate), rate))


@pytest.mark.parametrize("rate", [125, 20_000])
def test_other_shapes_of_model(rate):
    for model in (random_model(levels=1, maps=2), random_trunk_model()):
        settings = replace(model.conditioning, mains_hz=(), gain_seconds=2)
        decisions = decided(replace(model, conditioning=settings), eventful(5, rate, 4), rate)
        assert any(each.label for each in decisions)


def test_every_rhythm_finding_and_alarm_can_come_up(script):
    model, decisions = load_model("rhythm"), []
    chunks = [(np.tile(ecg(40), 6), GAP), *eventful(0, 250)[:8], (np.tile(ecg(40), 4), GAP)]
    for seed in range(8):
        script(ScriptedBackend(model, seed))
        decisions += decided(model, chunks, 250)
    assert {each.rhythm for each in decisions} == {None, *RHYTHMS}
    assert {name for each in decisions for name in each.findings} == set(FINDINGS)
    assert {alarm.name for each in decisions for alarm in each.alarms} >= {*ALARMS}


@pytest.mark.parametrize("seconds", [0, 0.4, 1, 2.5])
def test_the_shortest_streams(seconds):
    chunks = [(ecg(3)[: int(250 * seconds)], GAP)]
    assert len(decided(load_model("rhythm"), chunks, 250)) == int(seconds)


def test_scores_that_are_no_numbers_do_no_harm(script):
    class Broken(ScriptedBackend):
        def _step(self, *arguments):
            results = super()._step(*arguments)
            wrong = self._random.rand(*results.shape) < 0.05
            results[wrong] = self._random.choice([np.nan, np.inf])
            return results

    script(Broken(load_model("rhythm"), 0))
    with np.errstate(invalid="ignore"):
        assert len(decided(load_model("rhythm"), [(ecg(60), GAP)], 250)) == 60


def test_a_decision_is_an_ordinary_dataclass():
    decision = edge.Classifier(rate=250).push(ecg(8))[-1]
    assert decision.waves and Decision(**asdict(decision)) == decision
    assert pickle.loads(pickle.dumps(decision)) == decision
    with pytest.raises(FrozenInstanceError):
        decision.t = 0


def test_a_push_takes_any_array_and_does_not_hold_on_to_it():
    counts = np.round(1000 * ecg(4))
    frozen = counts.copy()
    frozen.flags.writeable = False
    expected, kept = edge.Classifier(rate=250).push(counts), weakref.ref(frozen)
    classifiers = [edge.Classifier(rate=250) for _ in range(3)]
    arrays = [frozen, counts.astype(">i2"), counts.repeat(2)[::2]]
    assert list(map(edge.Classifier.push, classifiers, arrays)) == [expected] * 3
    del arrays, frozen
    assert kept() is None


def test_pushes_from_two_threads_at_once_lose_no_second():
    classifier = edge.Classifier(rate=250)
    with ThreadPoolExecutor(2) as pool:
        pushed = list(pool.map(classifier.push, [ecg(100)] * 4))
    assert sorted(each.t for part in pushed for each in part) == list(range(1, 401))
