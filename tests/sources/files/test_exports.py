"""Text and EDF as loggers and lab programs export them: each kind of trouble in three forms."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from edge.errors import EdgeError
from edge.sources.files.recording import TrueRate
from edge.sources.files.text.rates import stated_rate
from tests.commands import invoke, json_lines
from tests.signals import write_wfdb
from tests.sources.files.reading import COUNTS, edf, npy, read, table, times
from tests.sources.other_signals import heartbeats, other_signals

ECG = np.round(heartbeats(250, 8), 3)
OTHERS = {name: np.round(values, 3) for name, values in other_signals(250, 8).items()}
BREATH, PULSE, NOISE = OTHERS["breathing"], OTHERS["pulse wave"], OTHERS["noise"]
N = len(ECG)
ROWS = np.arange(N)
BEATS = np.round(np.cumsum(0.8 + 0.03 * np.sin(np.arange(30))), 3).tolist()


def seconds(rate, digits=6):
    return times(rate, digits, N)


def tabs(header, *columns):
    return table(header, *columns, delimiter="\t")


def row(values, delimiter=","):
    return delimiter.join(map(str, values))


def short(values, filler=""):
    return [*values, *[filler] * (N - len(values))]


# The text, the rate that it must give, and words that must be said. ECG is in each.
EXPORTS = {
    # A header that is wrong about the rate
    "wrong header, ms": ("Fs = 500\n" + table("millis,adc", ROWS * 8, ECG), 125, "says 500 Hz"),
    "wrong header, no names": ("// 100 samples/s\n" + tabs("", ECG, seconds(360)), 360, "100 Hz"),
    "wrong header, clock": (
        "Sampling interval: 2 ms\n"
        + table("when,ecg", [f"10:00:{t:06.3f}" for t in ROWS / 200], ECG),
        200,
        "--true-rate 500",
    ),
    "slightly wrong header": ("fs: 250\n" + table("t,ecg", seconds(246), ECG), 246, "says 250"),
    "right header, wrong unit": ("fs: 250\n" + table("t (s),ecg", ROWS * 4, ECG), 250, "0.25 Hz"),
    # A column that rises, and is not time
    "beat times first": ("fs=200\n" + table("R times,ecg", short(BEATS), ECG), 200, ""),
    "beat times padded with zeros": ("fs=300\n" + table("ecg,x", ECG, short(BEATS, 0)), 300, ""),
    "beat samples beside time": (
        table("ecg,peaks,t", ECG, short(range(90, 2000, 207)), seconds(250)),
        250,
        "",
    ),
    "a count of beats": ("fs=250\n" + tabs("", ROWS // 200, ECG), 250, "250 Hz is used"),
    # Columns that are named by numbers
    "numbered, ECG last": (table("t,1,2,3", seconds(250), BREATH, PULSE, ECG), 250, "named 3"),
    "numbered from 0, under a title": (
        "Bench test\n\n" + table("Time,0,1", seconds(250), ECG, BREATH),
        250,
        "named 0",
    ),
    "numbered, with no time": ("fs=250\n" + tabs("1\t2", BREATH, ECG), 250, "column 2"),
    # Settings that look like samples
    "settings above": ("Gain: 200\nFs: 360\nAge: 45\n" + table("", ECG), 360, ""),
    "yaml of two channels": (
        "---\nFs: 1000\nChannels:\n  - name: belt\n    unit: V\n  - name: ecg\n---\n\n"
        + table("", NOISE, ECG, delimiter=" "),
        1000,
        "(ecg)",
    ),
    "settings above labelled samples": (
        "fs:128\n" + "".join(f"ECG:{x}\n" + "BPM:72\n" * (i % 99 == 5) for i, x in enumerate(ECG)),
        128,
        "skipped",
    ),
    "labels as names": (
        "fs=128\n" + "".join(f"Noise:{a},ECG:{b}\n" for a, b in zip(NOISE, ECG)),
        128,
        "(ecg)",
    ),
    # Samples along a line
    "a row with spaces": (f"# 500 Hz\n{row(ECG, ' ')}\n", 500, ""),
    "a row with decimal commas": (f"Abtastrate;360\n{row(ECG, ';').replace('.', ',')}", 360, ""),
    "a row for each signal": (
        f"time,{row(seconds(200))}\nresp,{row(BREATH)}\nII,{row(ECG)}\n",
        200,
        "(II)",
    ),
    "a row beyond the limit of a line": ("fs=250\n" + row(f"{x:.40f}" for x in ECG), 250, ""),
    "json": (json.dumps({"acc": NOISE.tolist(), "ecg": ECG.tolist(), "fs": 130}), 130, "(ecg)"),
    # A list in a cell
    "withings, in another order": (
        f'signal,date,frequency\n"{row(ECG)}",2024-01-02,500\n',
        500,
        "",
    ),
    "withings, in brackets": (
        f'date;type;frequency;signal\n2024-01-02 10:00:00;ecg;250;"[{row(ECG, ", ")}]"\n',
        250,
        "",
    ),
    "withings, saved by a spreadsheet": (
        f"type;frequency;signal;note\n-;Hz;uV;-\necg;300;{row(ECG)};\n",
        300,
        "",
    ),
    # A row of units
    "shimmer, with commas": (
        "S_Timestamp_CAL,S_Gyro_X_CAL,S_ECG_Status_CAL,S_ECG_LA-RA_CAL\nms,deg/s,no_units,mV\n"
        + table("", 1.7e12 + ROWS * 1000 / 512, NOISE, ROWS * 7 % 5 * 32, ECG),
        512,
        "column 4",
    ),
    "shimmer, in four rows": (
        "Shimmer\tShimmer\tShimmer\nTimestamp\tAccel X\tECG LL-RA\nCAL\tCAL\tCAL\n"
        + tabs("mSecs\tm/(sec^2)\tmVolts*", ROWS * 5, NOISE, ECG),
        200,
        "column 3",
    ),
    "units in brackets": (
        "EKG;Druck;Zeit\n" + table("[mV];[mmHg];[ms]", ECG, NOISE, ROWS, delimiter=";"),
        1000,
        "(EKG)",
    ),
    # AcqKnowledge
    "biopac with minutes": (
        "a.acq\n0.5 msec/sample\n2 channels\nECG - X, RSPEC-R\nmV\nEDA\nmicrosiemens\n"
        + tabs(f"min\tCH1\tCH9\t\n\t{N}\t{N}\t", ROWS / 120_000, ECG, NOISE),
        2000,
        "column 2",
    ),
    "biopac of one channel": (
        f"a.acq\n5 msec/sample\n1 channels\nECG\nmV\nCH1\n{N}\n" + table("", ECG),
        200,
        "",
    ),
    "biopac with commas": (
        "a.acq\nRecording on: 2024-01-02 10:00:00.000\n2 msec/sample\n2 channels\nForce\nkg\n"
        f"ECG (.5 - 35 Hz)\nmV\nsec,CH1,CH2,\n,{N} samples,{N} samples,\n"
        + table("", seconds(500), NOISE, ECG, [""] * N),
        500,
        "column 3",
    ),
    # LabChart
    "labchart with time": (
        "Interval=\t0.001 s\nChannelTitle=\tECG\tPulse\nRange=\t2.000 mV\t10.000 V\n"
        + tabs("", seconds(1000), ECG, NOISE),
        1000,
        "column 2 (ECG)",
    ),
    "labchart with decimal commas": (
        "Interval=\t2,5 ms\nChannelTitle=\tAtmung\tPuls\tEKG\nRange=\t1,0 V\t1,0 V\t2,0 mV\n"
        "UnitName=\t*\t*\tmV\nTopValue=\t*\t*\t*\nBottomValue=\t*\t*\t*\n"
        + tabs("", BREATH, NOISE, ECG).replace(".", ","),
        400,
        "column 3 (EKG)",
    ),
    "labchart of one channel": (
        "Interval=\t0.01 s\nChannelTitle=\tChannel 1\nRange=\t10.000 V\n"
        + tabs("", seconds(100), ECG),
        100,
        "",
    ),
    # Columns with no names
    "unnamed, ECG in the middle": (
        "fs=250\n" + table("", PULSE, ECG, NOISE),
        250,
        "2, which looks",
    ),
    "unnamed, after a heart rate": (
        table("", ROWS * 4, OTHERS["heart rate"], ECG),
        250,
        "column 3",
    ),
    "names that say nothing": (table("t,A0,A1", seconds(200), BREATH, ECG), 200, "3 (A1), which"),
    "names in a comment": (
        "# Channel 1: EEG\n# Channel 2: ECG\n# SPS=250\n" + tabs("", -ECG, ECG),
        250,
        "2 (ECG)",
    ),
    "a column of the rate": (table("ecg,sample_rate", ECG, [360] * N), 360, ""),
    # Lines above the table that name no columns
    "a list of other leads": ("Leads: I, II\n" + table("ms,value", ROWS * 4, ECG), 250, ""),
    "the lead, with time last": ("Lead: II\n" + table("", ECG, seconds(250)), 250, ""),
    "a title above the units": ("Resting ECG,\n" + table("ms,mV", ROWS * 4, ECG), 250, ""),
    # Slow, yet fast enough
    "80 Hz": (table("time,ecg", seconds(80), ECG), 80, "80 Hz is slow"),
    "98 Hz in ms": (table("", np.round(ROWS * 1000 / 98), ECG), 98, "98 Hz is slow"),
    "90 Hz by a header": ("Sampled at 90 Hz\n" + table("", ECG), 90, "90 Hz is slow"),
}


@pytest.mark.parametrize("kind", EXPORTS)
def test_the_ecg_and_its_rate_are_found(saved, kind):
    text, rate, words = EXPORTS[kind]
    result = read(saved(text))
    assert_array_equal(result.samples, ECG)
    assert result.rate == rate
    assert words in result.told
    assert words or not any(notice.warning for notice in result.notices)


@pytest.mark.parametrize(
    ("line", "rate"),
    [
        ("Fs: 2.5e2", 250),
        ("Interval=\t0.004 s", 250),
        ("Sampling period (ms): 8", 125),
        ("dt = 0.002", 500),
        ("Delta_X\t0.001000", 1000),
        ("sample interval, 500 \u00b5s", 2000),
        ("2 ms per sample", 500),
        ("256 samples per second", 256),
        ("1 kSPS", 1000),
        ("Samples/sec: 360", 360),
        ("Frequency: 130 Hz", 130),
        ("% 512Hz", 512),
        ("Accelerometer sample rate: 50\nECG sample rate: 200", 200),
        ("RR interval: 800 ms", None),
        ("QT interval = 40 ms", None),
        ("Interval: 10 s", None),
        ("dt: 4", None),
        ("Frequency: 50 Hz", None),
        ("Cutoff frequency: 150 Hz", None),
        ("Rate: 110 bpm", None),
        ("Data rate: 9600 baud", None),
        ("Sample time: 12:30:00", None),
        ("Paper speed 25 mm/s", None),
    ],
)
def test_ways_to_state_a_rate(line, rate):
    assert stated_rate(line.split("\n")) == rate


@pytest.mark.parametrize("filler", ["", 0, "nan"])
def test_a_short_rising_column_gives_no_rate(saved, filler):
    path = saved(table("ecg,list", ECG, short(BEATS, filler)))
    with pytest.raises(EdgeError, match="--rate HZ"):
        read(path)
    result = read(path, rate=200)
    assert (result.rate, len(result.samples), result.told) == (200, N, "")


def test_stamps_that_end_early_are_told(saved, monkeypatch):
    monkeypatch.setattr("edge.sources.files.tables.gaps._MOST_UNSTAMPED", 100)
    assert "The last 500 rows" in read(saved(table("t,ecg", short(seconds(250)[:1500]), ECG))).told


@pytest.mark.parametrize(
    ("text", "hertz"),
    [
        (table("millis,ecg", ROWS * 20, ECG), 50),
        (table("", ROWS * 25, ECG), 40),
        ("Sample rate: 250\n" + table("Zeit,EKG", seconds(64), ECG), 64),
        (table("time,ecg", ROWS * 100, ECG), 10),
    ],
    ids=["ms", "no names", "under a wrong header", "unit in doubt"],
)
def test_too_slow_a_rate_is_named(saved, text, hertz):
    with pytest.raises(EdgeError, match=rf" {hertz} Hz.* 80 "):
        read(saved(text))
    assert_array_equal(read(saved(text), rate=TrueRate(250)).samples, ECG)


@pytest.mark.parametrize("text", ["ECG\n", "# fs: 250\nt;I;II\ns;mV;mV\n\n", "Time (s)\tII\r\n"])
def test_a_header_alone_has_no_samples(saved, text):
    with pytest.raises(EdgeError, match="has no samples"):
        read(saved(text))


@pytest.mark.parametrize("header", ["", "t,1,2,3", "t,3,2,x", "t,x,2,y", "t,10,20,30", "t,2 V,b,b"])
def test_each_choice_that_an_error_offers_reads_its_own_column(saved, header):
    columns = [BREATH, NOISE, PULSE]
    path = saved(table(header, seconds(250), *columns))
    with pytest.raises(EdgeError, match="unclear") as refusal:
        read(path)
    choices = str(refusal.value).rstrip(".").partition("one of: ")[2].split(", ")
    assert_array_equal([read(path, lead=choice).samples for choice in choices], columns)


def test_the_ecg_of_an_array_is_found_by_its_shape(saved):
    assert_array_equal(read(saved(npy(np.c_[BREATH, PULSE, ECG])), rate=250).samples, ECG)


def test_another_recording_of_withings_is_chosen_by_its_number(saved):
    path = saved(
        "date,type,frequency,duration,signal\n"
        f'"2024-01-02 10:00",ecg,300,30,"{row(ECG)}"\n'
        f'"2024-01-03 10:00",ecg,500,30,"{row(-ECG)}"\n'
    )
    with pytest.raises(EdgeError, match=r"2 recordings.*--lead"):
        read(path)
    result = read(path, lead="2")
    assert_array_equal(result.samples, -ECG)
    assert (result.rate, result.told) == (500, "")


def test_true_rate_overrules_the_file_and_keeps_its_gaps(saved, tmp_path):
    kept = np.r_[:500, 600:N]
    text = saved("fs=500\n" + table("t,ecg", np.array(seconds(250))[kept], ECG[kept]))
    result = read(text, rate=TrueRate(200))
    assert_array_equal(result.samples, np.r_[ECG[:500], [np.nan] * 100, ECG[600:]])
    assert "--true-rate 200 is used, not the file's own 250 Hz" in result.told
    for path in (saved(edf(COUNTS, 50), "a.edf"), write_wfdb(tmp_path, "b", 50, {"I": ECG})):
        assert read(path, rate=TrueRate(200)).rate == 200


def test_true_rate_on_the_command_line(saved):
    path = saved(table("t,ecg", seconds(500), ECG))
    lengths = [
        json_lines(invoke("classify", path, "--json", flag, 250), "summary")[0]["seconds"]
        for flag in ("--rate", "--true-rate")
    ]
    assert lengths == [4, 8]


@pytest.mark.parametrize(
    ("rate", "full", "filler"), [(250, 125, 0), (500, 440, -32768), (100, 30, 7)]
)
def test_padding_in_each_record_of_an_edf_is_missing(saved, rate, full, filler):
    is_padding = np.arange(len(COUNTS)) % rate >= full
    result = read(saved(edf(np.where(is_padding, filler, COUNTS), rate)))
    assert_array_equal(result.samples, np.where(is_padding, np.nan, COUNTS))
    assert "padding" in result.told


@pytest.mark.parametrize(
    "is_flat",
    [np.arange(3000) > 600, (np.arange(3000) + 200) % 250 > 60],
    ids=["asystole", "a baseline without noise, in step with the records"],
)
def test_a_flat_line_in_an_edf_is_no_padding(saved, is_flat):
    counts = np.where(is_flat, 0, COUNTS)
    assert_array_equal(read(saved(edf(counts))).samples, counts)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:pyedflib")
@pytest.mark.parametrize(
    ("labels", "has_range"),
    [(("EKG Event", "EKG"), True), (("ECG_HR", "ECG 1"), True), (("ECG II", "ECG V5"), False)],
)
def test_what_is_only_named_after_the_ecg_is_passed_over(tmp_path, labels, has_range):
    import pyedflib

    path = tmp_path / "a.edf"
    ranges = {"physical_min": -32768, "physical_max": 32767, "sample_frequency": 250}
    with pyedflib.EdfWriter(str(path), 2, pyedflib.FILETYPE_EDF) as writer:
        for channel, label in enumerate(labels):
            writer.setSignalHeader(channel, {"label": label, **ranges})
        writer.writeSamples([-COUNTS, COUNTS])
    if not has_range:
        path.write_bytes(path.read_bytes().replace(b"32767   ", b"-32768  ", 1))
    assert_array_equal(read(path).samples, COUNTS)
