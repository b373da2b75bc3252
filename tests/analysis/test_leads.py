"""Several leads give one decision, and a bad one gives way to the others."""

import numpy as np
import pytest

import edge
from edge.backends import choice
from edge.events import Channel, Decision, Samples, Status
from edge.outputs.base import Output
from edge.pipeline import loop
from edge.pipeline.analyser import Analyser
from edge.pipeline.recordings import Recordings
from edge.pipeline.run import run_stream
from edge.sources.base import Source
from edge.sources.simulator.faults import simulate_fault
from edge.tasks.registry import load_model
from tests.signals import ecg, random_pieces

RATE = 250
RANDOM = np.random.RandomState(0)
FAULTS = {
    "off": np.full(30 * RATE, np.nan),
    "flat": np.zeros(30 * RATE),
    "still": RANDOM.normal(0, 0.005, 30 * RATE),
    "noise": RANDOM.normal(0, 2, 30 * RATE),
    "hum": simulate_fault("hum", 30, RATE, 0),
}


def two_leads(signal):
    return np.column_stack([signal, -0.6 * signal + RANDOM.normal(0, 0.005, len(signal))])


def broken(fault, lead, rhythm="sinus"):
    """Good for 20 s, then bad for 30, then good again."""
    samples = two_leads(ecg(80, rhythm=rhythm))
    samples[20 * RATE : 50 * RATE, lead] = FAULTS[fault]
    return samples


def decided(samples, model="rhythm"):
    with edge.Classifier(model, rate=RATE) as classifier:
        return classifier.push(samples)


def beats_of(decisions):
    return [t for each in decisions for t in each.beats]


class Played(Source, Output):
    name, rate, channels = "played", RATE, (Channel("II"), Channel("V5"))

    def __init__(self, samples, live=False):
        self._samples, self.live, self.heard = samples, live, []

    def events(self):
        pieces = random_pieces(self._samples, np.random.RandomState(1), 5000)
        return (Samples(0.0, piece) for piece in pieces)

    def share_read(self):
        return 0.0

    def emit(self, source, event):
        self.heard += [event] * isinstance(event, (Decision, Status))


@pytest.mark.parametrize("lead", [0, 1])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_lead_costs_no_beat_and_rings_nothing(fault, lead):
    decisions, whole = decided(broken(fault, lead)), decided(ecg(80))
    assert not any(each.alarms or each.reason for each in decisions[3:])
    assert {each.label for each in decisions[8:]} == {"normal"}
    assert beats_of(decisions) == pytest.approx(beats_of(whole), abs=0.04)
    assert (decisions[30].leads, decisions[-1].leads) == ((1 - lead,), (0, 1))


@pytest.mark.parametrize("fault", ["off", "flat", "noise", "still"])
def test_a_model_with_no_trunk_goes_on_with_the_other_lead_too(fault):
    decisions = decided(broken(fault, 0), "rhythm-paper")
    assert not any(each.alarms for each in decisions)
    assert decisions[45].heart_rate == pytest.approx(75, abs=2)


@pytest.mark.parametrize("fault", FAULTS)
def test_vf_rings_though_the_first_lead_is_bad(fault):
    samples = two_leads(np.concatenate([ecg(30), ecg(20, rhythm="vf")]))
    samples[20 * RATE :, 0] = FAULTS[fault]
    (alarm,) = [x for each in decided(samples) for x in each.alarms]
    assert alarm.name == "vf" and 30 < alarm.t <= 38


def test_a_heart_that_stops_in_every_lead_rings_asystole():
    beats = ecg(30)
    samples = two_leads(np.concatenate([beats, np.median(beats) + FAULTS["still"]]))
    (alarm,) = [x for each in decided(samples) for x in each.alarms]
    assert alarm.name == "asystole" and alarm.t <= 36


def test_a_matrix_whose_lead_goes_bad_is_still_one_recording(tmp_path):
    samples = two_leads(ecg(45))
    samples[15 * RATE :, 0] = FAULTS["noise"]
    np.save(tmp_path / "a.npy", samples)
    assert edge.analyse(tmp_path / "a.npy", rate=RATE).summary.label == "normal"


def test_one_column_is_a_flat_array():
    assert decided(ecg(10)[:, None]) == decided(ecg(10))


@pytest.mark.parametrize("live", [False, True])
def test_a_status_says_which_lead_gave_way(live):
    played = Played(np.vstack([broken("off", 0)] * 2), live)
    run_stream(played, Analyser(load_model("rhythm")), played)
    statuses = [each for each in played.heard if getattr(each, "code", "").startswith("lead-")]
    assert [each.code for each in statuses] == (["lead-lost", "lead-back"] * 2)[: 4 if live else 1]
    assert (statuses[0].t, statuses[0].warning) == (21, live)
    assert statuses[0].message.startswith("Lead II ") and "V5" in statuses[0].message


def test_a_numbered_channel_is_not_called_a_lead_too():
    with edge.Monitor([broken("off", 0)], rate=RATE) as monitor:
        (lost,) = (x for x in monitor if getattr(x, "code", "") == "lead-lost")
    assert lost.message.startswith("Channel 1 is off")


def test_blocks_give_the_live_decisions_to_the_bit(monkeypatch):
    monkeypatch.setattr(loop, "_SAMPLES_UNDER_WAY", 0)
    monkeypatch.setattr(loop, "_LEAD_INS_PER_BLOCK", 1)
    samples = np.vstack([broken("off", 0, "af"), broken("noise", 1), broken("flat", 0, "pvc")])
    played = Played(samples)
    Recordings(Analyser(load_model("rhythm")), 3).run([lambda: played], played)
    assert [each for each in played.heard if isinstance(each, Decision)] == decided(samples)


def test_a_batch_may_mix_streams_of_any_leads():
    signals = [ecg(12), two_leads(ecg(12, rhythm="af")), np.tile(ecg(12)[:, None], 3)]
    with edge.BatchClassifier(rates=[RATE] * 3) as ward:
        first = ward.push([signals[0], signals[1][:100], signals[2][:0]])
        rest = ward.push([[], signals[1][100:], signals[2]])
    assert [a + b for a, b in zip(first, rest)] == list(map(decided, signals))


def test_auto_chooses_for_all_the_leads(monkeypatch):
    def faster_for_many(model, streams, *_):
        return choice._GpuChoice(["reference"] * (streams > 2))

    monkeypatch.setattr(choice, "_gpu_choice", faster_for_many)
    for samples, backend in ((ecg(1), "native"), (two_leads(ecg(1)), "reference")):
        with edge.Classifier(rate=RATE) as classifier:
            assert len(classifier.push(samples)) == 1 and classifier.backend == backend


def test_a_stream_keeps_its_leads():
    with edge.BatchClassifier(rates=[RATE] * 2) as ward:
        ward.push([ecg(1), []])
        with pytest.raises(edge.EdgeError, match="first push"):
            ward.push([[], two_leads(ecg(1))])
        with pytest.raises(edge.EdgeError, match="these samples have 2"):
            ward.push([two_leads(ecg(1)), []])
    with pytest.raises(edge.EdgeError, match="samples by leads"):
        decided(two_leads(ecg(1)).T)
