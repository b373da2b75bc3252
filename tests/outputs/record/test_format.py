"""What is written comes back: to the bit in our reader, and as valid EDF+ in pyedflib."""

import json
import time
from datetime import datetime

import numpy as np
import pyedflib
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from edge.analysis.alarms.table import ALARMS
from edge.errors import EdgeError
from edge.events import GAP, LEAD_OFF, Alarm, Channel, Decision, Start, Summary
from edge.models.store import DEFAULT_MODEL
from edge.outputs.json_lines import json_from_event
from edge.outputs.record.recorder import Recorder
from edge.sources.boards.registry import BOARDS
from edge.sources.files.opening import open_recording
from edge.tasks.registry import load_model
from tests.outputs.record.streams import (
    TEN_BITS,
    UTC,
    Board,
    Notices,
    analysed,
    annotations,
    by_pyedflib,
    ramp,
    recording,
    restored,
    signal_files,
)
from tests.signals import ecg, random_pieces
from tests.sources.files.reading import read

NOISE = np.random.RandomState(0).normal(size=700)
UNKNOWN = Channel()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("board", [name for name, each in BOARDS.items() if each.rails])
def test_every_count_of_a_board_is_kept_rails_included(tmp_path, board, sign):
    (low, high), step = BOARDS[board].rails, BOARDS[board].millivolts_per_count or 1.0
    counts = np.r_[low, high, np.random.RandomState(0).randint(low, high, 600)]
    values = sign * (counts - np.ceil((low + high) / 2)) * step
    channel = Channel("ECG", "mV", step, tuple(sorted(values[:2])), True)
    with recording(tmp_path, channel=channel) as session:
        session.give(values)
    (path,) = signal_files(tmp_path)
    assert path.suffix == (".edf" if high - low < 2**16 else ".bdf")
    assert_array_equal(restored(path)[0], values)
    assert_allclose(by_pyedflib(tmp_path), values, atol=2e-4 * np.ptp(values))
    with open_recording(str(path)) as source:
        assert (source.channels[0], source.utc) == (channel, UTC)


@pytest.mark.parametrize(
    "values, suffixes",
    [
        (np.round(NOISE * 300), "e"),
        (np.round(NOISE * 1e6), "b"),
        (np.round(NOISE, 2), "e"),
        (np.round(NOISE, 6), "b"),
        (np.round(NOISE * 1e-3, 8), "b"),
        (np.r_[np.zeros(300), np.round(NOISE, 3)], "b"),
        (np.r_[np.round(NOISE * 300), 512498, np.round(NOISE * 300)], "eb"),
        (np.r_[np.round(NOISE[:500], 1), np.round(NOISE, 4)], "eb"),
    ],
)
def test_numbers_that_came_as_text_are_kept_to_the_bit(tmp_path, values, suffixes):
    with recording(tmp_path, channel=UNKNOWN) as session:
        session.give(values)
    assert "".join(path.suffix[1] for path in signal_files(tmp_path)) == suffixes
    assert_array_equal(restored(tmp_path)[0], values)
    assert_allclose(by_pyedflib(tmp_path), values, rtol=1e-4, atol=1e-6 * np.ptp(values))


@pytest.mark.parametrize("size", [1e-200, 1e-9, 1, 1e9, 1e28])
def test_any_other_numbers_are_kept_to_a_millionth(tmp_path, size):
    with recording(tmp_path, channel=UNKNOWN) as session:
        session.give(NOISE * size)
    assert_allclose(restored(tmp_path)[0] / size, NOISE, rtol=0, atol=1e-6 * NOISE.max())
    assert_allclose(by_pyedflib(tmp_path) / size, NOISE, rtol=0.1, atol=1e-4)


def test_one_wild_value_costs_only_its_own_second(tmp_path):
    values = np.r_[ramp(0, 300), 1e20, ramp(301, 1000)]
    with recording(tmp_path) as session:
        session.give(values)
    back = restored(tmp_path)[0]
    assert_array_equal(np.delete(back, range(250, 500)), np.delete(values, range(250, 500)))
    assert back[300] == pytest.approx(1e20)


def test_overloads_are_missing_samples_and_cost_no_other(tmp_path):
    values = np.where(np.arange(1000) % 200 == 7, 9.9e37, ramp(0, 1000))
    with recording(tmp_path) as session:
        session.give(values)
    assert_array_equal(restored(tmp_path)[0], np.where(values > 1e37, np.nan, values))


@pytest.mark.parametrize("rate", [100, 100.0001, 249.99999, 511.875, 1000 / 3, 19999.9999, 20000])
def test_the_rate_is_kept_exactly_and_other_readers_come_within_a_millionth(tmp_path, rate):
    with recording(tmp_path, rate) as session:
        session.give(ramp(0, int(3.5 * rate)))
    (path,) = signal_files(tmp_path)
    assert read(path).rate == rate
    assert_array_equal(read(path).samples, ramp(0, session.count))
    with pyedflib.EdfReader(str(path)) as reader:
        per_record = reader.getNSamples()[0] / reader.datarecords_in_file
        assert per_record / reader.datarecord_duration == pytest.approx(rate, 1e-6)


def damaged(values, random):
    """Pieces of random length, some with holes of every kind and length."""
    for piece in random_pieces(values, random, 400):
        piece = piece.copy()
        if len(piece) and random.rand() < 0.15:
            start = random.randint(len(piece))
            piece[start : start + random.choice([1, 1, 2, 400])] = np.nan
        yield piece, random.choice([GAP, GAP, LEAD_OFF])


@pytest.mark.parametrize("seed", range(8))
def test_each_missing_sample_comes_back_with_its_reason(tmp_path, seed):
    random = np.random.RandomState(seed)
    pieces = list(damaged(ramp(0, random.randint(5000, 9000)), random))
    pieces.append((np.where(ramp(0, 600) % 2, np.nan, 7), GAP))  # more holes than notes have room
    with recording(tmp_path, random.choice([250, 360.5]), hours=0.002) as session:
        for piece in pieces:
            session.give(*piece)
    values, reasons = restored(tmp_path)
    assert_array_equal(values, np.concatenate([piece for piece, _ in pieces]))
    assert reasons == [why for piece, why in pieces for _ in range(np.isnan(piece).sum())]
    assert len(by_pyedflib(tmp_path)) == len(values)


def verdicts(events):
    return [each for each in events if isinstance(each, (Decision, Alarm, Summary))]


@pytest.mark.parametrize("rate, senses_contact", [(250, True), (511.875, False)])
def test_classify_repeats_the_live_decisions_and_alarms_across_parts(
    tmp_path, rate, senses_contact
):
    counts = np.round(512 + 200 * ecg(70, rate))
    counts[int(40 * rate) : int(52 * rate)] = 512
    pieces = [
        *damaged(counts, np.random.RandomState(1)),
        (np.full(int(20 * rate), np.nan), LEAD_OFF),
    ]
    channel, model = Channel("ECG", None, 1.0, (0, 1023), senses_contact), load_model(DEFAULT_MODEL)
    live = analysed(Board(pieces, rate, channel), tmp_path, model, hours=0.007)
    assert len(signal_files(tmp_path)) == 4
    with open_recording(str(tmp_path)) as source:
        assert verdicts(analysed(source, model=model)) == verdicts(live)
    assert len({each.reason for each in live if isinstance(each, Decision)}) >= 4
    assert {"asystole", "no-signal"} <= {each.name for each in live if isinstance(each, Alarm)}

    paths = sorted(tmp_path.glob("*.jsonl"))
    parts = [[json.loads(line) for line in path.read_text().splitlines()] for path in paths]
    printed = json.loads(json.dumps([json_from_event("port", event) for event in live]))
    assert {json.dumps(part[0]) for part in parts} == {json.dumps(printed[0])}
    assert [line for part in parts for line in part[1:]] == list(filter(None, printed[1:]))


def test_interpolated_samples_repeat_the_decisions_closely(tmp_path):
    counts = np.round(512 + 200 * ecg(41))
    values = np.interp(np.arange(10000) * 1.013, np.arange(len(counts)), counts)
    live = verdicts(analysed(Board([(values, GAP)], 250, TEN_BITS), tmp_path))
    with open_recording(str(tmp_path)) as source:
        again = verdicts(analysed(source))
    assert len(again) == len(live) > 40
    for one, other in zip(live, again):
        if not isinstance(one, Alarm):
            assert other.label == one.label
            assert other.probabilities == pytest.approx(one.probabilities, abs=1e-4)


def test_holes_and_alarms_are_annotated_and_the_last_value_is_held(tmp_path):
    with recording(tmp_path) as session:
        session.give(np.r_[ramp(0, 300), np.nan, ramp(301, 500)])
        session.give(np.full(625, np.nan), LEAD_OFF)
        session.emit(Alarm(4.0, "no-signal", True, 2.0, ""))
        session.give(ramp(0, 375))
        session.emit(Alarm(6.0, "no-signal", False, 5.0, ""))
    assert sorted(annotations(*signal_files(tmp_path))) == [
        (1.2, 0.004, "gap"),
        (2.0, 0, "lead-off starts"),
        (2.0, 2.5, "lead-off"),
        (4.0, 0, "alarm no-signal starts"),
        (6.0, 0, "Recording ends"),
        (6.0, 0, "alarm no-signal ends"),
    ]
    assert_array_equal(by_pyedflib(tmp_path)[[300, 500, 1124]], [299, 499, 499])


def test_no_alarm_is_left_out_and_a_new_part_names_those_that_are_active(tmp_path):
    with recording(tmp_path, 333.3, hours=3 / 3600) as session:
        for name in ALARMS:
            session.emit(Alarm(0.0, name, True, 0.0, ""))
        session.play(3)
        for name in ALARMS:
            session.emit(Alarm(3.0, name, False, 3.0, ""))
    first, second = ([text for *_, text in annotations(path)] for path in signal_files(tmp_path))
    assert first == [f"alarm {name} starts" for name in ALARMS]
    assert second == [f"alarms: {' '.join(ALARMS)}", *(f"alarm {name} ends" for name in ALARMS)]


def play_rhythms(session, rhythms):
    for rhythm in rhythms:
        session.play(1)
        session.emit(Decision(round(session.count / session.rate), "other", {}, 6, rhythm=rhythm))


def test_a_lasting_rhythm_is_annotated_from_its_start_and_opens_each_part(tmp_path):
    rhythms = ["sinus"] * 12 + ["af", "sinus"] * 4 + ["sinus"] * 10 + ["vt"] * 15 + [None] * 15
    with recording(tmp_path, hours=40 / 3600) as session:
        play_rhythms(session, rhythms)
    assert list(map(annotations, signal_files(tmp_path))) == [
        [(0, 0, "rhythm sinus"), (30, 0, "rhythm vt")],
        [(0, 0, "rhythm vt"), (5, 0, "rhythm unknown")],
    ]


def test_a_rhythm_takes_no_room_from_an_alarm(tmp_path):
    with recording(tmp_path, 333.3, hours=12 / 3600) as session:
        for is_active in (True, False):
            play_rhythms(session, ["sinus-bradycardia"] * (10 if is_active else 2))
            for name in reversed(list(ALARMS)):
                session.emit(Alarm(session.count / 333, name, is_active, 0.0, ""))
        session.play(5)
    notes = [text for path in signal_files(tmp_path) for *_, text in annotations(path)]
    assert sum(text.startswith("alarm ") for text in notes) == 2 * len(ALARMS)
    assert "rhythm sinus-bradycardia" in notes


def test_the_header_has_local_time_and_the_name_has_utc(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "TEN+10")
        time.tzset()
        with recording(tmp_path, hours=2 / 3600) as session:
            session.play(3)
    time.tzset()
    path = signal_files(tmp_path)[1]
    assert path.name.startswith("20310304T050607Z_port_")
    with pyedflib.EdfReader(str(path)) as reader:
        assert reader.getStartdatetime() == datetime(2031, 3, 3, 19, 6, 9)


def test_an_unset_clock_gives_no_date(tmp_path):
    with recording(tmp_path, utc=None) as session:
        session.play(1)
    (path,) = signal_files(tmp_path)
    assert path.name.startswith("undated_")
    assert b"Startdate X " in path.read_bytes()
    assert len(by_pyedflib(tmp_path)) == 250
    with open_recording(str(path)) as source:
        assert source.utc is None


def test_any_source_name_gives_a_plain_file_name_of_its_own(tmp_path):
    names = ["../../x", "a/x", "\u5fc3\udcff\n", "-", "y" * 300, "/dev/pts/3"]
    with Recorder(tmp_path, Notices()) as recorder:
        for name in names:
            board = Board([(ramp(0, 250), GAP)], 250, TEN_BITS)
            recorder.emit(name, Start("m", "b", "p", 250, channels=(Channel(unit="\u00b5V" * 9),)))
            recorder.emit(name, next(board.events()))
    ports = sorted(path.name.split("_")[1] for path in signal_files(tmp_path))
    assert ports == ["ecg", "ecg", "pts3", "x", "x", "y" * 40]
    assert len(by_pyedflib(tmp_path)) == 6 * 250


def test_a_mangled_file_is_read_or_refused_but_never_crashes(tmp_path):
    with recording(tmp_path / "good", 100) as session:
        session.play(3)
    good = signal_files(tmp_path / "good")[0].read_bytes()
    written = [place for place, byte in enumerate(good[:1500]) if byte != 32]
    random, path, outcomes = np.random.RandomState(0), tmp_path / "a.edf", set()
    for _ in range(400):
        data = bytearray(good)
        for place in random.choice(written, 2):
            data[place] = random.choice(list(b"\0\xff -.e,=0199"))
        path.write_bytes(data[: random.choice([len(data), random.randint(len(data))])])
        try:
            read(path)
            outcomes.add("read")
        except EdgeError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
