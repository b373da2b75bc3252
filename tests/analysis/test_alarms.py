"""Alarms and gated verdicts, from the samples on."""

import numpy as np
import pytest

import edge
from edge.analysis.alarms.rules import Alarms, Observation
from edge.analysis.alarms.table import checked_limits
from edge.analysis.beats import Pulse
from edge.models.store import DEFAULT_MODEL
from edge.sources.simulator.faults import simulate_fault
from edge.sources.simulator.heart import simulate
from tests.commands import events, run
from tests.signals import ecg, random_pieces


def decide(*parts, model=DEFAULT_MODEL, **limits):
    with edge.Classifier(model, rate=250, alarm_limits=limits) as classifier:
        return classifier.push(np.concatenate(parts))


def alarms(*parts, **options):
    return [alarm for decision in decide(*parts, **options) for alarm in decision.alarms]


def story(*parts, without=(), **options):
    found = [alarm for alarm in alarms(*parts, **options) if alarm.name not in without]
    return " ".join(("+" if alarm.active else "-") + alarm.name for alarm in found)


def waves(seconds, bpm, height=1.0, width=0.011):
    phase = (np.arange(round(seconds * 250)) / 250 * bpm / 60) % 1 - 0.5
    return height * np.exp(-0.5 * (phase * 60 / bpm / width) ** 2) + hiss(seconds)


def beats(seconds, bpm):
    """With a T wave."""
    return waves(seconds, bpm) + np.roll(waves(seconds, bpm, 0.25, 0.04), 45)


def hiss(seconds):
    return np.random.RandomState(1).normal(0, 0.008, round(seconds * 250))


def test_sinus_rhythm_raises_none():
    assert story(ecg(60)) == ""


def test_af_must_last_and_ends():
    onset, end = alarms(ecg(20), ecg(70, rhythm="af"), ecg(60))
    assert (onset.name, onset.active, end.name, end.active) == ("af", True, "af", False)
    assert 20 <= onset.since <= onset.t - 30 < 45
    assert 90 < end.since == end.t - 10 < 105
    assert story(ecg(28, rhythm="af")) == ""
    assert story(ecg(28, rhythm="af"), af=10) == "+af"


@pytest.mark.parametrize("seconds", [12, 20])
def test_the_label_follows_a_short_spell_of_af_which_is_no_alarm(seconds):
    decisions = decide(ecg(40), ecg(seconds, rhythm="af"), ecg(45))
    in_af = [each.t for each in decisions if each.label == "af"]
    assert 40 < in_af[0] <= 48 and 40 + seconds < in_af[-1] <= 48 + seconds
    assert not any(each.alarms for each in decisions)


@pytest.mark.parametrize(
    ("name", "beyond", "near", "limit"), [("brady", 35, 42, 30), ("tachy", 160, 138, 170)]
)
def test_a_rate_alarm_has_hysteresis_and_a_limit(name, beyond, near, limit):
    usual, extreme, borderline = beats(60, 70), beats(24, beyond), beats(30, near)
    assert story(usual, extreme, borderline, without=["af"]) == f"+{name}"
    assert story(usual, extreme, usual, without=["af"]) == f"+{name} -{name}"
    assert story(borderline, without=["af"]) == ""
    assert story(extreme, without=["af"], **{name: limit}) == ""


@pytest.mark.parametrize(
    ("name", "extreme"),
    [("brady", beats(20, 33)), ("tachy", beats(20, 145)), ("tachy", beats(20, 250))],
)
def test_a_rate_alarm_rings_within_ten_seconds(name, extreme):
    (onset,) = (alarm for alarm in alarms(beats(20, 72), extreme) if alarm.name == name)
    assert 17 < onset.since < onset.t <= 30


def test_one_pause_is_no_bradycardia():
    assert story(beats(12, 50), hiss(2.4), beats(12, 50)) == ""


@pytest.mark.parametrize("seconds", [3, 20])
def test_a_run_of_ventricular_beats_is_vt(seconds):
    signal = simulate([("sinus", 20), ("vt", seconds), ("sinus", 20)], 250)
    onset, end = (alarm for alarm in alarms(signal) if alarm.name != "tachy")
    assert (onset.name, end.name) == ("vt", "vt")
    assert 18 < onset.since < onset.t <= 26 and 20 + seconds < end.t <= 30 + seconds


@pytest.mark.parametrize("rhythm", ["bigeminy", "lbbb", "svt"])
def test_wide_or_fast_beats_alone_are_no_vt(rhythm):
    assert story(ecg(10), ecg(30, rhythm=rhythm), without=["tachy"]) == ""


@pytest.mark.parametrize(
    ("probabilities", "seconds"),
    [([0.9] * 9, 2), ([0.6, 0.6, 0.6, 0.9], 4), ([0.6] * 9, 6), ([0.7] * 5 + [0.3] * 9, None)],
)
def test_sure_vf_rings_at_once_and_likely_vf_only_if_it_lasts(probabilities, seconds):
    rules, changes = Alarms(checked_limits({}), False), []
    for t, probability in enumerate(probabilities, 1):
        seen = Observation(t, None, Pulse())
        seen.vf = probability
        changes += rules.update(seen)
    assert [each.t for each in changes] == [seconds] * bool(seconds)


@pytest.mark.parametrize(("silence", "rings"), [(3.2, False), (3.9, True)])
def test_a_recording_that_ends_in_a_pause_rings_for_it(tmp_path, silence, rings):
    signal = np.r_[beats(20, 60), hiss(silence)]  # the last beat is at 19.5 s
    assert not alarms(signal)
    np.save(tmp_path / "end.npy", signal)
    output = run("classify", tmp_path / "end.npy", "--rate", 250, "--json", "--timeline").stdout
    assert [each["name"] for each in events(output, "alarm")] == ["asystole"] * rings
    assert ("asystole" in events(output, "summary")[0]["headline"]) == rings


def test_a_stream_that_ends_in_a_run_rings_for_it():
    signal = simulate([("sinus", 20), ("vt", 5)], 250)[: round(22.9 * 250)]
    with edge.BatchClassifier(rates=[250, 250]) as ward:
        ward.push([signal, signal])
        assert {beat.label for beat in ward.finish(1)} == {"V"}
        assert [ward.summary(stream).alarms for stream in (0, 1)] == [(), ("vt",)]
        assert [len(each) for each in ward.push([ecg(2), []])] == [2, 0]
        with pytest.raises(edge.EdgeError, match="finished"):
            ward.push([[], ecg(2)])


@pytest.mark.parametrize("millivolts", [20, -700])
def test_pacing_spikes_of_any_height_on_a_still_heart_ring_asystole(millivolts):
    signal = hiss(20)
    signal[70::210] += millivolts
    assert story(signal, without=["no-signal"]) == "+asystole"


def test_vf_holds_through_a_burst_of_artefact():
    burst = 3 * simulate_fault("motion", 6, 250)
    assert (
        story(ecg(10), ecg(15, rhythm="vf"), burst, ecg(15, rhythm="vf"), without=["vt"]) == "+vf"
    )


def test_vf_holds_through_a_run_of_vt_and_ends_with_conducted_beats():
    episode = ecg(15, rhythm="vf"), ecg(8, rhythm="vt"), ecg(15, rhythm="vf")
    onset, end = alarms(ecg(10), *episode, ecg(20))
    assert (onset.name, end.name) == ("vf", "vf")
    assert 48 < end.t <= 55


def test_very_slow_beats_are_brady_even_where_a_coarse_converter_leaves_the_line_flat():
    assert story(beats(6, 60), beats(40, 20), without=["af"]) == "+brady"
    assert (
        story(np.round(np.concatenate((beats(6, 60), beats(30, 24))) * 12), without=["af"])
        == "+brady"
    )


PAUSES = {
    "hiss": hiss(120),
    "P waves": waves(120, 80, 0.15, 0.022),
    "drift": hiss(120) + 0.3 * np.sin(np.arange(30000) / 200),
    "hum": hiss(120) + 0.1 * np.sin(np.arange(30000) * 2 * np.pi / 5),
}


@pytest.mark.parametrize("pause", PAUSES)
@pytest.mark.parametrize("gain", [1, -300])
def test_a_long_pause_is_one_asystole(pause, gain):
    decisions = decide(gain * ecg(20), gain * PAUSES[pause], gain * ecg(20))
    onset, end = (alarm for decision in decisions for alarm in decision.alarms)
    assert (onset.name, end.name) == ("asystole", "asystole")
    assert 19 < onset.since < 20 < onset.t <= 25
    assert 140 < end.since < end.t <= 152
    during = {(each.label, each.reason, each.heart_rate) for each in decisions[25:140]}
    assert during == {(None, "no-beats", None)}


@pytest.mark.parametrize("shift", [0, 0.3, 0.6])
def test_a_pause_is_timed_from_beat_to_beat(shift):
    def around(pause, **limits):
        parts = (hiss(shift), beats(10, 60), hiss(pause - 1), beats(10, 60))
        return story(*parts, without=["brady"], **limits)

    assert (around(3.9), around(4.1)) == ("", "+asystole -asystole")
    assert around(2.6, asystole=2.5) == "+asystole -asystole"


def test_a_line_that_goes_flat_may_be_either():
    asystole, no_signal = alarms(ecg(10), np.zeros(2500))
    assert (asystole.name, no_signal.name) == ("asystole", "no-signal")
    assert "loose lead" in asystole.message


@pytest.mark.parametrize("value", [np.nan, 5.0])
def test_a_gap_or_a_rail_is_no_asystole_and_ends_none(value):
    lost = np.full(2500, value)
    assert story(ecg(10), lost, ecg(10)) == "+no-signal -no-signal"
    assert story(ecg(10), hiss(10), lost) == "+asystole +no-signal"


def test_an_amplifier_that_a_jolt_blocks_is_no_asystole():
    recovery = 3 * np.exp(-np.arange(1500) / 400) + hiss(6)
    assert "asystole" not in story(ecg(10), recovery, ecg(10))


def test_a_burst_of_artefact_leaves_wide_beats_as_beats():
    wide = ecg(20, rhythm="lbbb")
    assert "asystole" not in story(wide, 15 * ecg(15, rhythm="af"), wide)


@pytest.mark.parametrize("model", sorted({DEFAULT_MODEL, "rhythm-paper", "sim20"}))
@pytest.mark.parametrize("kind", ["flat", "rails", "hum", "white-noise", "drift"])
def test_what_is_no_ecg_gets_no_rhythm_and_only_no_signal(model, kind):
    with edge.Classifier(model, rate=250) as classifier:
        decisions = classifier.push(simulate_fault(kind, 45, 250))
        verdicts = [*decisions, classifier.summary()]
    assert all(each.label in (None, "noisy") and each.reason for each in verdicts)
    assert [alarm.name for each in decisions for alarm in each.alarms] == ["no-signal"]


def test_a_noisy_start_leaves_the_summary_to_the_model():
    with edge.Classifier(rate=250) as classifier:
        start = classifier.push(simulate_fault("white-noise", 4, 250))
        classifier.push(ecg(26, rhythm="af"))
        assert (start[-1].label, classifier.summary().label) == ("noisy", "af")


def test_after_a_long_fault_the_model_starts_afresh():
    decisions = decide(simulate_fault("hum", 40, 250), ecg(16))
    assert (decisions[-1].label, decisions[-1].level) == ("normal", 4)


def test_chunk_size_changes_no_alarm():
    signal = np.concatenate((ecg(8), hiss(6), simulate_fault("rails", 7, 250), beats(20, 170)))
    classifier = edge.Classifier(rate=250)
    pieces = random_pieces(signal, np.random.RandomState(0), 90)
    assert [each for piece in pieces for each in classifier.push(piece)] == decide(signal)
    assert len(alarms(signal)) >= 5


@pytest.mark.parametrize("gain", [1, 50])
def test_fibrillation_is_vf_and_nothing_else(gain):
    fibrillation = (gain * ecg(40, rhythm="vf")).clip(-1.5, 1.5)
    onset, end = alarms(ecg(20), fibrillation, ecg(20))
    assert (onset.name, end.name) == ("vf", "vf")
    assert 20 < onset.t <= 30 < 60 < end.t < 72


def test_fibrillation_whose_clipped_tips_are_missing_is_vf():
    delays = []
    for seed in range(8):
        fibrillation = 4 * simulate([("vf", 30)], 250, seed)
        fibrillation[fibrillation < np.percentile(fibrillation, 12)] = np.nan
        (onset,) = (alarm for alarm in alarms(ecg(20), fibrillation) if alarm.name == "vf")
        delays.append(onset.t - 20)
    assert np.median(delays) <= 10


@pytest.mark.parametrize(
    "limits", [{"vf": 3}, {"brady": 5}, {"af": np.nan}, {"tachy": "fast"}, {"brady": 145}, [45]]
)
def test_a_wrong_limit_is_refused(limits):
    with pytest.raises(edge.EdgeError, match="limit"):
        edge.BatchClassifier(rates=[250], alarm_limits=limits)


@pytest.mark.parametrize("seed", range(3))
def test_beats_with_no_t_wave_in_hiss_are_beats(seed):
    complexes = waves(30, 72, width=0.014) - np.roll(waves(30, 72, 0.6, 0.012), 9)
    decisions = decide(complexes + np.random.RandomState(seed).normal(0, 0.1, len(complexes)))
    assert not any(each.alarms for each in decisions)
    assert decisions[-1].heart_rate == pytest.approx(72, abs=2)
