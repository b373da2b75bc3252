import csv
import io
import random
import subprocess

import numpy as np
import pytest

from edge.analysis.rhythms import RHYTHMS
from edge.events import Alarm
from edge.outputs.report.exports import annotations_from_episodes, csv_from_episodes, inert
from edge.sources.files.wfdb_package import read_annotation_file
from tests.commands import COMMAND, PIPES
from tests.outputs.report.made_up import results_of
from tests.signals import ecg

SCRIPT = [("sinus", 20), ("af", 30), ("unreadable", 12), ("af", 9), ("sinus", 9), ("paced", 20)]
ALARMS = [
    Alarm(4.0, "brady", True, 0.0, "Slow."),
    Alarm(12.0, "brady", False, 9.5, "Over."),
    Alarm(96.0, "vf", True, 92.0, "Chaotic."),
]


def rows_of(results, shortest=10):
    return list(
        csv.DictReader(io.StringIO(b"".join(csv_from_episodes(results, shortest)).decode()))
    )


def read_back(results, folder):
    (folder / "record.rhy").write_bytes(b"".join(annotations_from_episodes(results, 10, True)))
    read = read_annotation_file(folder / "record", "rhy")
    return read.fs, list(zip(read.sample.tolist(), read.symbol, read.aux_note))


def test_the_csv():
    patterns = [("pause", 72.5, 75.0, None, 0)]
    with results_of(SCRIPT, ALARMS, patterns, source='=1+1;"\u00e9",\n') as results:
        rows, content = rows_of(results), b"".join(csv_from_episodes(results, 10)).decode()
        assert len(rows_of(results, shortest=9)) == len(rows) + 1
    assert [(x["kind"], x["label"], x["rhythm"], x["note"]) for x in rows] == [
        ("alarm", "brady", "", "Slow."),
        ("rhythm", "af", "af", ""),
        ("rhythm", "unreadable", "", "lead-off"),
        ("pattern", "pause", "", ""),
        ("rhythm", "other", "paced", ""),
        ("alarm", "vf", "", "Chaotic."),
    ]
    assert rows[1] == {
        **{"source": '\'=1+1;"\u00e9",\\n', "kind": "rhythm", "label": "af", "note": ""},
        **{"start": "20.0", "end": "50.0", "seconds": "30.0", "probability": "0.9"},
        **{"rhythm": "af", "findings": "", "rhythms": "af", "beats": "60"},
        **{"heart_rate": "120.0", "heart_rate_min": "120.0", "heart_rate_max": "120.0"},
    }
    assert {len(row) for row in csv.reader(io.StringIO(content), delimiter=";")} == {1}


@pytest.mark.parametrize(
    ("name", "rates", "expected"),
    [
        ("tachy", [150] * 12 + [136] * 90, (145, 150)),
        ("brady", [36] * 4 + [44] * 30, (36, 39)),
        ("brady", [14, 14, 60, 60], (14, 25)),
        ("vt", [180] * 6 + [60] * 3, (180, 180)),
    ],
)
def test_an_alarms_rate_lies_beyond_its_limit(name, rates, expected):
    times = np.cumsum(60 / np.array([60, *rates])).tolist()
    beats = [(t, "V" if name == "vt" and at <= 6 else "N") for at, t in enumerate(times)]
    alarms = [Alarm(5.0, name, True, times[0], ""), Alarm(60.0, name, False, times[-1], "")]
    with results_of([("sinus", 60)], alarms, beats=beats) as results:
        (row,) = rows_of(results)
    assert expected[0] <= float(row["heart_rate"]) <= expected[1]


def test_no_cell_starts_a_formula():
    chance = random.Random(0)
    for _ in range(1000):
        cell = inert("".join(chance.choices("=+-@\t\r\n \uff1da1", k=3)))
        assert cell[0] in "'a1" and cell.isprintable()
    assert [inert(text) for text in ("", "/data/a.edf", "100.hea")] == [
        "",
        "/data/a.edf",
        "100.hea",
    ]


def test_wfdb_reads_the_annotations_back(tmp_path):
    with results_of(SCRIPT, ALARMS, rate=100) as results:
        assert read_back(results, tmp_path) == (
            100,
            [
                (0, "+", "(N"),
                (1, '"', "alarm brady start"),
                (950, '"', "alarm brady end"),
                (2000, "+", "(AFIB"),
                (5000, "+", "(NOISE"),
                (6200, "+", "(AFIB"),
                (7100, "+", "(N"),
                (8000, "+", "(P"),
                (9200, "[", "alarm vf start"),
                (9999, "]", "alarm vf end"),
            ],
        )


@pytest.mark.parametrize(
    "name, note", [("sinus", "(N"), ("unreadable", "(NOISE"), ("tr\u00e8s lent", "(TR_S_LENT")]
)
def test_annotations_of_one_brief_rhythm_at_an_odd_rate(tmp_path, name, note):
    with results_of([(name, 3)], rate=511.75) as results:
        assert read_back(results, tmp_path) == (511.75, [(0, "+", note)])


def test_hours_of_beats_are_annotated_each_in_its_place(tmp_path):
    beats = [(t / 2, "NNV"[t % 3]) for t in range(1, 9000) if not 4094 < t < 4200]
    with results_of([("sinus", 4000), ("af", 500)], beats=beats, rate=80) as results:
        read = read_back(results, tmp_path)[1]
    assert [x for x in read if x[1] == "+"] == [(0, "+", "(N"), (320_000, "+", "(AFIB")]
    assert [x[:2] for x in read if x[1] != "+"] == [(80 * t, label) for t, label in beats]


def test_each_rhythm_is_annotated_with_its_code(tmp_path):
    with results_of([(rhythm, 10) for rhythm in RHYTHMS]) as results:
        notes = [note for _, _, note in read_back(results, tmp_path)[1]]
    assert " ".join(notes) == "(SBR (SINUS-TACHYCARDIA (N (AFIB (AFL (SVTA (VT (VF (BII (B3 (P"


@pytest.mark.parametrize("end", [29.5, 30])
def test_no_rhythm_is_annotated_after_a_pause_that_ends_the_recording(tmp_path, end):
    with results_of([("sinus", 30)], patterns=[("pause", 24, end, None, 0)], rate=100) as results:
        assert [note for _, _, note in read_back(results, tmp_path)[1]] == ["(N", "(ASYS"]


def test_patterns_are_annotated_from_their_first_beat_and_flicker_is_not(tmp_path):
    script = [("sinus", 40), ("sinus-bradycardia", 3), ("sinus", 17), ("af", 30), ("vf", 2)]
    patterns = [("bigeminy", 2.5, 14.5, 60, 13), ("trigeminy", 20, 26, 60, 7)]
    patterns += [("ventricular-run", 30.25, 31, 160, 3), ("ventricular-run", 35, 37, 60, 3)]
    patterns += [("pause", 45, 47.5, None, 0), ("pause", 50, 55.5, None, 0)]
    patterns += [("bigeminy", 65, 80, 60, 15)]
    with results_of(script, patterns=patterns, rate=100) as results:
        notes = [f"{at / 100:g}{note}" for at, _, note in read_back(results, tmp_path)[1]]
    assert " ".join(notes) == "0(N 2.5(B 14.5(N 30.25(VT 31(N 50(ASYS 55.5(N 60(AFIB 90(VF"


def test_a_reader_that_leaves_costs_no_file(tmp_path):
    np.save(tmp_path / "a.npy", ecg(10))
    arguments = ["report", tmp_path / "a.npy", "--rate", 250, "--out", tmp_path / "a.html"]
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **PIPES) as process:
        process.stdout.close()
        process.stderr.read()
    assert (tmp_path / "a.html").exists()
