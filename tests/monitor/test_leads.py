"""Several leads, from a board or a file to every output."""

import json
from pathlib import Path

import numpy as np
import pyedflib
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import edge
from edge.events import Samples
from edge.sources.files.opening import open_recording
from edge.sources.simulator.heart import simulate
from edge.sources.simulator.player import Player
from tests.commands import events, invoke, json_lines, run
from tests.outputs.record.streams import signal_files
from tests.signals import ecg
from tests.sources.files.reading import table

RATE = 250
ECG = simulate([("sinus", 24.0)], RATE)
NOISE = np.random.RandomState(0).normal(0, 1, (len(ECG), 5))
NAMES = ["I", "II", "V1", "V5", "A4"]
COUNTS = np.round(500 + np.outer(ECG, [120, 200, -90, 150, 0]) + NOISE * [1, 1, 1, 1, 30])
COUNTS[8 * RATE : 12 * RATE, 0] = -1  # how a sketch says that a lead is off
COMES_OFF = Path(__file__).parents[3] / "shared/inputs/alarms/one-lead-comes-off.csv"


def of_type(lines, *types):
    return [{**each, "source": ""} for each in lines if each["type"] in types]


def monitored(source, **options):
    with edge.Monitor(source, rate=RATE, **options) as monitor:
        return [json.loads(json.dumps(event.to_dict())) for event in monitor]


def replayed(path, *options):
    return json_lines(invoke("classify", path, "--timeline", "--json", *options))


def recorded(folder):
    with open_recording(str(folder), most=None) as source:
        pieces = [each.values for each in source.events() if isinstance(each, Samples)]
    return [each.name for each in source.channels], np.concatenate(pieces)


@pytest.mark.parametrize(
    ("channel", "read", "kept"), [(None, "I V1 V5", "I V1 V5 II"), (2, "II", "II V1 V5 I")]
)
def test_a_recording_keeps_every_lead_of_a_board_and_repeats_its_decisions(
    tmp_path, channel, read, kept
):
    text = "".join(",".join(f"{n}:{x:.0f}" for n, x in zip(NAMES, row)) + "\n" for row in COUNTS)
    options = {"rate": RATE, "channel": channel, "seconds": 20, "record": tmp_path}
    with Player() as board, edge.Monitor(board.port, board="text", **options) as monitor:
        assert board.wait_for_reader(timeout=60)
        board.send(b"\n" + text[: text.index("\n", len(text) * 21 // 24) + 1].encode())
        live = [json.loads(json.dumps(event.to_dict())) for event in monitor]
    assert live[0]["leads"] == of_type(live, "samples")[0]["leads"] == read.split()
    assert len(of_type(live, "samples")[0]["values"][0]) == len(read.split())
    assert not of_type(live, "alarm") and live[-1]["shares"]["normal"] > 0.8
    names, values = recorded(tmp_path)
    assert names == kept.split()
    sent = COUNTS[: len(values), [NAMES.index(name) for name in names]]
    assert_array_equal(np.where(np.isnan(values), -1, values), sent)
    again = replayed(tmp_path)
    assert again[0]["leads"] == read.split()
    assert of_type(again, "decision", "summary") == of_type(live, "decision", "summary")


def test_each_lead_of_a_recording_has_its_own_scale_and_its_own_holes(tmp_path):
    signal = np.c_[COUNTS[:, 1], np.round(ECG, 3), COUNTS[:, 2] * 1000, COUNTS[:, 3]]
    signal[300:2000, 0] = signal[1900:2100, 1] = signal[4000:4500] = np.nan
    signal[5000:, 3] += 0.25  # finer than its first scale holds
    live = monitored(np.array_split(signal, 70), record=tmp_path)
    assert_array_equal(recorded(tmp_path)[1], signal)
    again = replayed(tmp_path)
    assert of_type(again, "decision", "alarm") == of_type(live, "decision", "alarm")
    assert [each["t"] for each in of_type(again, "gap")] == [16]
    assert replayed(tmp_path, "--lead", "4")[0]["leads"] == ["channel 4"]
    first, _ = signal_files(tmp_path)
    with pyedflib.EdfReader(str(first)) as reader:
        assert reader.getSignalLabels()[2:4] == ["channel 2", "Missing 2"]
        is_there = reader.readSignal(3) == 0
        assert_array_equal(is_there, ~np.isnan(signal[:5000, 1]))
        assert_allclose(reader.readSignal(2)[is_there], signal[:5000, 1][is_there], atol=1e-3)


def test_arrays_are_read_on_the_channels_that_are_named():
    lines = monitored([COUNTS[:500]], channel=[4, 2])
    assert lines[0]["leads"] == ["channel 4", "channel 2"]
    assert of_type(lines, "samples")[0]["values"] == COUNTS[:500, [3, 1]].tolist()


@pytest.mark.parametrize(
    ("arrays", "channel", "cause"),
    [
        ([COUNTS], 6, "5 columns"),
        ([COUNTS], "II", "number from 1"),
        ([COUNTS.T], None, "samples by leads"),
        ([COUNTS[:9], COUNTS[:9, :2]], None, "had 5 leads"),
    ],
)
def test_arrays_that_lack_the_leads_are_refused(arrays, channel, cause):
    with pytest.raises(edge.EdgeError, match=cause):
        monitored(arrays, channel=channel)


@pytest.mark.parametrize(
    ("options", "leads"),
    [
        ("", ["II", "V1", "V5"]),
        ("--lead v5 --lead 1", ["V5", "I"]),
        ("--model beats", ["II"]),
        ("--model beats --lead v5 --lead 1", ["V5"]),
    ],
)
def test_a_file_says_which_leads_are_read(tmp_path, options, leads):
    path = tmp_path / "a.csv"
    path.write_text(table(",".join(NAMES), *COUNTS[:1000].T))
    lines = replayed(path, "--rate", RATE, *options.split())
    (notice,) = [each["message"] for each in lines if each.get("code") == "lead"]
    assert lines[0]["leads"] == leads
    assert [name for name in NAMES if f"({name})" in notice] == sorted(leads, key=NAMES.index)


@pytest.mark.parametrize(
    ("whole", "holed"),
    [
        ("{},{}", "{},nan"),
        ("{},{}", ",{1}"),
        ("{} {}", "{} NaN"),
        ("{};{}", "ovf;{1}"),
        ("II:nan V1:{1}", "II:nan V1:{1}"),
        ("II:{}\nV1:{}", "II:{}\nV1:nan"),
    ],
)
def test_a_column_with_no_values_costs_no_other_its_samples(whole, holed):
    arrest = np.outer(np.r_[ecg(16), ecg(12, rhythm="vf")], (300, -200))
    counts = np.random.RandomState(0).normal(2000 + arrest, 2).astype(int)
    text = "".join((whole if at < 3000 else holed).format(*x) + "\n" for at, x in enumerate(counts))
    options = ("--rate", RATE, "--channel", 1, "--channel", 2, "--json")
    lines = events(run("monitor", "-", *options, input=text).stdout)
    assert "lead-lost" in [each["code"] for each in of_type(lines, "status")]
    assert "vf" in [each["name"] for each in of_type(lines, "alarm")]


@pytest.mark.skipif(not COMES_OFF.exists(), reason="../shared is absent")
def test_a_lead_that_comes_off_rings_nothing():
    lines = replayed(COMES_OFF, "--rate", 360)
    assert not of_type(lines, "alarm")
    assert [each["heart_rate"] for each in of_type(lines, "decision")[10:]] == pytest.approx(
        [74] * 50, abs=5
    )
    assert [30 < each["t"] < 36 for each in lines if each.get("code") == "lead-lost"] == [True]
