"""The signal's own gate, which holds for any model."""

import numpy as np
import pytest

from edge.dsp.conditioning import Conditioning
from edge.quality.front_end import FrontEnd
from edge.quality.signal_gate import SignalGate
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


def read(samples, rate=250):
    gate = SignalGate()
    return [gate.read(second) for second in FrontEnd(Conditioning(), rate, 256).push(samples)]


def faults(samples, rate=250):
    return [reading.fault for reading in read(samples, rate)]


@pytest.mark.parametrize("kind", REASONS)
@pytest.mark.parametrize("rate", [100, 125, 250, 511.875])
def test_no_second_without_a_heart_passes(kind, rate):
    readings = [r for seed in range(6) for r in read(simulate_fault(kind, 30, rate, seed), rate)]
    assert all(each.fault and not each.beats and each.heart_rate is None for each in readings)
    assert np.mean([each.fault in REASONS[kind] for each in readings]) > 0.8


@pytest.mark.parametrize("name", ["bw", "ma"])
def test_real_drift_and_muscle_noise_never_pass(public_data, name):
    samples, rate = read_whole(public_data("nstdb") / name, lead="noise1")
    assert all(faults(samples[: 900 * 360], rate))  # the second half is kept for scoring


@pytest.mark.parametrize("kind", REASONS)
def test_it_closes_within_seconds_and_opens_again(kind):
    found = faults(np.concatenate((ecg(10), simulate_fault(kind, 30, 250), ecg(10))))
    assert not any(found[:10] + found[45:])
    assert all(found[14:40])


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_every_rhythm_passes(rhythm):
    for seed in range(2):
        assert not any(faults(simulate([(rhythm, 20)], 250, seed, varied=True))[2:])


@pytest.mark.parametrize("rate", [125, 500])
@pytest.mark.parametrize("gain", [5, 100])
def test_fibrillation_that_clips_passes(rate, gain):
    signal = np.concatenate((ecg(10, rate), gain * ecg(20, rate, "vf"))).clip(-1.5, 1.5)
    readings = read(np.round(signal * 300), rate)[10:]
    assert all(each.fault is None and each.has_waves for each in readings)


def test_beats_on_a_perfectly_clean_baseline_are_no_rail():
    t = np.arange(5000) / 250 % 0.9
    waves = np.exp(-0.5 * ((t - 0.3) / 0.01) ** 2) + 0.2 * np.exp(-0.5 * ((t - 0.55) / 0.04) ** 2)
    assert not any(faults(np.round(waves, 3)))


def test_fibrillation_that_rides_on_drift_passes():
    assert not any(faults(ecg(20, rhythm="vf") + 3 * np.sin(np.arange(5000) / 80))[1:])


@pytest.mark.parametrize(("gain", "offset"), [(-1e-6, 0), (45e3, 4e6)])
def test_unit_and_polarity_change_nothing(gain, offset):
    signal = np.concatenate([x for kind in REASONS for x in (ecg(9), simulate_fault(kind, 9, 250))])
    plain, changed = read(signal), read(signal * gain + offset)
    assert [each.fault for each in plain] == [each.fault for each in changed]
    assert [each.beats for each in plain] == [each.beats for each in changed]
