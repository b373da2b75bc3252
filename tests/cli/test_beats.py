"""`--beats`, from the samples to each output."""

import re

import numpy as np
import pytest
import wfdb

import edge
from edge.events import Beat, Decision, Samples
from edge.outputs.base import Output
from edge.pipeline.analyser import Analyser
from edge.pipeline.run import run_stream
from edge.sources.base import Source
from edge.sources.files.opening import read_whole
from edge.sources.files.wfdb_package import read_annotation_file
from edge.sources.simulator.heart import simulate
from edge.tasks.registry import load_any_model
from tests.commands import invoke, json_lines
from tests.signals import random_pieces, write_wfdb

RATE = 250
SIGNAL = simulate([("sinus", 15), ("bigeminy", 15)], RATE)


class Pieces(Source, Output):
    name, rate = "pieces", RATE

    def __init__(self, pieces):
        self._pieces, self.heard = pieces, []

    def events(self):
        return (Samples(0.0, piece[:, None]) for piece in self._pieces)

    def emit(self, source, event):
        if isinstance(event, (Beat, Decision)):
            self.heard.append(event)


def play(pieces):
    stream = Pieces(pieces)
    run_stream(stream, Analyser(load_any_model("beats")), stream)
    return stream.heard


def labels_of(events):
    return "".join(event.label for event in events if isinstance(event, Beat))


def test_each_detected_beat_is_labelled_within_two_seconds():
    events, now, delays = play([SIGNAL]), 0, []
    for event in events:
        if isinstance(event, Decision):
            now = event.t
        else:
            delays.append(now - event.t)
    detected = [t for event in events if isinstance(event, Decision) for t in event.beats]
    assert [event.t for event in events if isinstance(event, Beat)][: len(detected)] == detected
    assert max(delays) < 2
    assert re.fullmatch("N{15,}S?(VN){6,}V?", labels_of(events))  # the change may come early


def test_neither_chunks_nor_units_nor_polarity_matter():
    whole = play([SIGNAL])
    assert play(list(random_pieces(SIGNAL, np.random.RandomState(0), 700))) == whole
    assert labels_of(play([512 - 341 * SIGNAL])) == labels_of(whole)


@pytest.mark.parametrize("after_it", [0.15, 0.4, 0.7])
def test_the_last_beat_of_a_stream_is_not_lost(after_it):
    beats = [event for event in play([SIGNAL]) if isinstance(event, Beat)][:12]
    cut_short = play([SIGNAL[: round((beats[-1].t + after_it) * RATE)]])
    times = [event.t for event in cut_short if isinstance(event, Beat)]
    assert times == pytest.approx([beat.t for beat in beats], abs=0.01)


def test_a_gap_has_no_beats_and_harms_none_after_it():
    signal = SIGNAL.copy()
    signal[: 2 * RATE] = signal[8 * RATE : 13 * RATE] = np.nan
    beats = [event for event in play([signal]) if isinstance(event, Beat)]
    assert not [beat for beat in beats if beat.t < 2 or 8 < beat.t < 13]
    assert labels_of(beats)[-20:] == labels_of(play([SIGNAL]))[-20:]


def test_no_beat_is_told_while_vf_sounds(public_data):
    signal, rate = read_whole(public_data("vfdb") / "424")
    sounds, told = False, []
    for decision in edge.Classifier(rate=rate).push(
        signal[round(1200 * rate) : round(1400 * rate)]
    ):
        sounds = next((alarm.active for alarm in decision.alarms if alarm.name == "vf"), sounds)
        told += [decision.beats] * sounds
    assert set(told) == {()}


@pytest.fixture
def record(tmp_path):
    return write_wfdb(tmp_path, "r", RATE, {"II": SIGNAL})


def test_classify_emits_them_only_when_asked(record):
    beats = json_lines(invoke("classify", record, "--beats", "--json"), "beat")
    assert set(beats[0]) == {"type", "source", "t", "label"}
    by_beat_model = json_lines(invoke("classify", record, "--model", "beats", "--json"), "beat")
    assert [beat["t"] for beat in by_beat_model] == [beat["t"] for beat in beats]
    assert not json_lines(invoke("classify", record, "--timeline", "--json"), "beat")
    ventricular = sum(beat["label"] == "V" for beat in beats)
    assert f"V {ventricular} (bigeminy 1), S " in invoke("classify", record, "--beats").output


def test_the_report_marks_counts_and_exports_them(record, tmp_path):
    page, notes = tmp_path / "r.html", tmp_path / "r.ann"
    options = ("--beats", "--json", "--out", page, "--annotations", notes, "--shortest", 3)
    beats = json_lines(invoke("report", record, *options), "beat")
    assert 'class="beat V"' in page.read_text("utf-8") and "bigeminy" in page.read_text("utf-8")
    for height, drawing in re.findall(
        r'"strip" viewBox="0 0 \d+ (\d+)"(.*?)</svg>', page.read_text("utf-8")
    ):
        assert max(map(int, re.findall(r'class="beat \w" x="\d+" y="(\d+)"', drawing))) < int(
            height
        )
    read = read_annotation_file(tmp_path / "r", "ann")
    marks = [(at, x) for at, x in zip(read.sample, read.symbol) if x in "NSVFQ"]
    assert [x for _, x in marks] == [beat["label"] for beat in beats]
    np.testing.assert_allclose([at / RATE for at, _ in marks], [x["t"] for x in beats], atol=0.003)


def test_the_report_counts_a_trunks_beats_unasked_but_exports_none(record, tmp_path):
    page, notes = tmp_path / "r.html", tmp_path / "r.ann"
    told = json_lines(invoke("report", record, "--json", "--out", page, "--annotations", notes))
    assert [line["type"] for line in told] == ["summary"]
    assert set(read_annotation_file(tmp_path / "r", "ann").symbol) <= set('+"')
    beats = json_lines(invoke("classify", record, "--beats", "--json"), "beat")
    html = page.read_text("utf-8")
    assert f" of {len(beats)} (" in html and 'class="wave QRS"' in html


@pytest.mark.parametrize(("option", "model"), [("--beats", "rhythm"), ("--model=beats", "beats")])
def test_evaluate_scores_the_labels_that_classify_gives(record, tmp_path, option, model):
    beats = json_lines(invoke("classify", record, option, "--json"), "beat")
    samples, labels = np.array([round(x["t"] * RATE) for x in beats]), [x["label"] for x in beats]
    labels[3] = "V" if labels[3] == "N" else "N"
    wfdb.wrann("r", "atr", samples, labels, write_dir=str(tmp_path))
    (result,) = json_lines(invoke("evaluate", tmp_path, option, "--split=all", "--json"))
    confusion = np.array(result["confusion"])
    assert (result["model"], confusion.sum()) == (model, len(beats))
    assert confusion.trace() == len(beats) - 1


@pytest.mark.slow
def test_evaluate_scores_a_real_record(public_data, tmp_path):
    for path in public_data("mitdb").glob("119.*"):
        (tmp_path / path.name).symlink_to(path)
    (result,) = json_lines(invoke("evaluate", tmp_path, "--model=beats", "--split=all", "--json"))
    assert result["pooled"] == result["by_record"]["119"]
    assert (result["pooled"]["QRS"]["beats"], result["pooled"]["V"]["beats"]) == (1987, 444)
    assert min(result["pooled"]["V"].values()) > 0.95
