"""The model's gate, and the signal's gate of a model that marks no beats."""

import numpy as np
import pytest

import edge
from edge.sources.files.opening import read_whole
from edge.sources.simulator.faults import simulate_fault
from edge.sources.simulator.heart import RHYTHMS, simulate
from tests.signals import ecg

REASONS = {
    "flat": {"flat-line"},
    "rails": {"saturated", "flat-line"},
    "hum": {"hum"},
    "white-noise": {"noise"},
    "drift": {"drift"},
}


@pytest.fixture(params=["rhythm", "rhythm-paper"])
def read(request):
    def decisions(samples, rate=250):
        with edge.Classifier(request.param, rate=rate) as classifier:
            return classifier.push(samples)

    return decisions


@pytest.fixture
def faults(read):
    return lambda samples, rate=250: [decision.reason for decision in read(samples, rate)]


@pytest.mark.parametrize("kind", REASONS)
@pytest.mark.parametrize("rate", [100, 511.875])
def test_no_second_without_a_heart_passes(read, kind, rate):
    decisions = [r for seed in range(3) for r in read(simulate_fault(kind, 30, rate, seed), rate)]
    assert all(each.reason and not each.beats and each.heart_rate is None for each in decisions)
    assert np.mean([each.reason in REASONS[kind] for each in decisions]) > 0.8


@pytest.mark.parametrize("name", ["bw", "ma"])
def test_real_drift_and_muscle_noise_never_pass(faults, public_data, name):
    samples, rate = read_whole(public_data("nstdb") / name, lead="noise1")
    assert all(faults(samples[: 300 * 360], rate))  # the second half is kept for scoring


@pytest.mark.parametrize("kind", REASONS)
def test_it_closes_within_seconds_and_opens_again(faults, kind):
    found = faults(np.concatenate((ecg(10), simulate_fault(kind, 30, 250), ecg(10))))
    assert not any(found[:10] + found[47:])
    assert all(found[15:40])


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_every_rhythm_passes(faults, rhythm):
    for seed in range(2):
        assert not any(faults(simulate([(rhythm, 20)], 250, seed, varied=True))[4:])


@pytest.mark.parametrize("rate", [125, 500])
@pytest.mark.parametrize("gain", [5, 100])
def test_fibrillation_that_clips_passes(read, rate, gain):
    signal = np.concatenate((ecg(10, rate), gain * ecg(20, rate, "vf"))).clip(-1.5, 1.5)
    decisions = read(np.round(signal * 300), rate)[10:]
    assert all(each.reason is None for each in decisions)


@pytest.mark.parametrize("seed", [3000134, 3000155])
def test_hum_that_clips_gets_no_rhythm_and_no_heart_rate(read, seed):
    decisions = read(simulate_fault("hum", 20, 250, seed))
    assert all(x.label in (None, "noisy") and x.heart_rate is None for x in decisions)


def test_beats_on_a_perfectly_clean_baseline_are_no_rail(faults):
    t = np.arange(5000) / 250 % 0.9
    waves = np.exp(-0.5 * ((t - 0.3) / 0.01) ** 2) + 0.2 * np.exp(-0.5 * ((t - 0.55) / 0.04) ** 2)
    assert not any(faults(np.round(waves, 3))[1:])


def test_fibrillation_that_rides_on_drift_raises_its_alarm():
    with edge.Classifier(rate=250) as classifier:
        classifier.push(
            np.concatenate((ecg(10), ecg(12, rhythm="vf"))) + np.sin(np.arange(5500) / 80)
        )
        assert classifier.summary().alarms == ("vf",)


@pytest.mark.parametrize(("gain", "offset"), [(-1e-6, 0), (45e3, 4e6)])
def test_unit_and_polarity_change_nothing(read, gain, offset):
    signal = np.concatenate([x for kind in REASONS for x in (ecg(9), simulate_fault(kind, 9, 250))])
    plain, changed = read(signal), read(signal * gain + offset)
    assert [each.reason for each in plain] == [each.reason for each in changed]
    assert [each.beats for each in plain] == [each.beats for each in changed]
