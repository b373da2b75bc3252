"""Beats as the trunk marks them, and as the QRS detector finds them for other models."""

import numpy as np
import pytest

from edge.pipeline.analyser import Analyser
from edge.sources.files.opening import read_whole
from edge.sources.files.wfdb_package import read_annotation_file
from edge.tasks.registry import load_model
from tests.signals import ecg


@pytest.fixture(params=["rhythm", "rhythm-paper"])
def detect(request):
    def beats_and_rates(samples, rate):
        analyser = Analyser(load_model(request.param))
        analyser.begin(0, rate)
        decisions = analyser.push({0: (samples, "gap")})[0]
        assert all(0 < each.t - beat < 2.1 for each in decisions for beat in each.beats)
        beats = [beat for each in decisions for beat in each.beats]
        beats += [beat.t for beat in analyser.finish(0)]
        return np.array(beats), [each.heart_rate for each in decisions]

    return beats_and_rates


def pulses(times, seconds, heights=1.0, t_wave=0.35, width=0.011):
    t = np.arange(seconds * 250)[:, None] / 250 - np.asarray(times)
    waves = np.exp(-0.5 * (t / width) ** 2) + t_wave * np.exp(-0.5 * ((t - 0.19) / 0.035) ** 2)
    return (heights * waves).sum(axis=1) + np.random.RandomState(0).normal(0, 0.01, len(t))


@pytest.mark.parametrize("bpm", [35, 72, 190])
@pytest.mark.parametrize("gain", [1, -700])
def test_each_beat_is_found_once(detect, bpm, gain):
    times = np.arange(0.3, 19.5, 60 / bpm)
    beats, rates = detect(gain * pulses(times, 20), 250)
    np.testing.assert_allclose(beats, times, atol=0.05)
    assert rates[-1] == pytest.approx(bpm, abs=0.5)


@pytest.mark.parametrize("rate", [100, 256, 1000])
def test_a_beats_time_is_its_r_peak_at_any_rate(detect, rate):
    clean = ecg(10, 2000)
    peaks = [i for i in np.flatnonzero(clean > 0.8) if clean[i] == clean[i - 99 : i + 99].max()]
    beats, _ = detect(ecg(11, rate), rate)
    np.testing.assert_allclose(beats[: len(peaks)], np.array(peaks) / 2000, atol=0.012)


TIMES = np.arange(0.3, 29.5, 0.8)


@pytest.mark.parametrize(
    "traits",
    [
        {"t_wave": 1.2},
        {"heights": np.resize([1, 4], len(TIMES)), "width": np.resize([0.011, 0.03], len(TIMES))},
        {"heights": np.where(TIMES < 15, 1, 8)},
        {"heights": np.where(TIMES < 15, 4, 1)},
    ],
    ids=["tall T waves", "large ectopic beats", "a sudden rise", "a sudden fall"],
)
def test_hard_shapes(detect, traits):
    np.testing.assert_allclose(detect(pulses(TIMES, 30, **traits), 250)[0], TIMES, atol=0.05)


def test_it_finds_beats_again_that_have_shrunk_tenfold(detect):
    beats, _ = detect(pulses(TIMES, 30, np.where(TIMES < 15, 10, 1)), 250)
    np.testing.assert_allclose(beats[beats > 18], TIMES[TIMES > 18], atol=0.05)


def test_there_is_a_heart_rate_within_three_seconds(detect):
    assert detect(pulses(np.arange(0.3, 3, 0.8), 3), 250)[1][2] == pytest.approx(75, abs=1)


def test_the_heart_rate_lapses_when_the_beats_stop(detect):
    assert detect(pulses(np.arange(0.3, 10, 0.8), 15), 250)[1][-1] is None


def test_a_real_record_with_ectopic_beats(detect, public_data):
    record = public_data("mitdb") / "119"
    samples, rate = read_whole(record)
    beats, _ = detect(samples[: 300 * 360], rate)
    notes = read_annotation_file(record, "atr")
    truth = notes.sample[np.isin(notes.symbol, ["N", "V"])] / rate
    np.testing.assert_allclose(beats, truth[truth < 300 - 100 / rate], atol=0.15)
