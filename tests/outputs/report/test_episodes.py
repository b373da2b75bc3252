import csv
import io
import random

import pytest
import wfdb

from edge.events import Alarm
from edge.outputs.report.episodes import Episode, find_episodes
from edge.outputs.report.exports import annotations_from_episodes, csv_from_episodes, inert
from tests.outputs.report.made_up import results_of

SCRIPT = [("normal", 20), ("af", 30), (None, 8), ("noisy", 4), ("af", 9), ("normal", 9)]
SCRIPT += [("other", 10), ("af", 5), ("other", 5)]
ALARMS = [
    Alarm(4.0, "brady", True, 0.0, "Slow."),
    Alarm(12.0, "brady", False, 9.5, "Over."),
    Alarm(96.0, "vf", True, 92.0, "Chaotic."),
]


def read_back(results, folder):
    content = annotations_from_episodes(results, find_episodes(results, 10))
    (folder / "record.rhy").write_bytes(content)
    read = wfdb.rdann(str(folder / "record"), "rhy")
    return read.fs, list(zip(read.sample.tolist(), read.symbol, read.aux_note))


def test_episodes():
    with results_of(SCRIPT, ALARMS) as results:
        assert find_episodes(results, 10) == [
            Episode(0, 9.5, "alarm", "brady", (60, 60, 60), note="Slow."),
            Episode(20, 50, "rhythm", "af", (120, 120, 120), 0.9),
            Episode(50, 62, "rhythm", "unreadable", None, note="lead-off"),
            Episode(80, 90, "rhythm", "other", None, 0.9),
            Episode(92, 100, "alarm", "vf", None, note="Chaotic."),
        ]
        assert len(find_episodes(results, 1)) == 8


def test_af_burden_counts_short_runs_and_only_readable_time():
    with results_of(SCRIPT) as results:
        assert results.af_burden() == 44 / 88
        assert results.af_burden(slice(50, 62)) is None
    with results_of([("slow", 5)], classes=("slow", "fast")) as results:
        assert results.af_burden() is None
    with results_of([("sinus", 30), ("fine-af", 10)], classes=("sinus", "fine-af")) as results:
        assert results.af_burden() == 0.25
        assert [episode.label for episode in find_episodes(results, 10)] == ["fine-af"]


def test_the_csv():
    with results_of(SCRIPT, ALARMS, source='=1+1;"\u00e9",\n') as results:
        content = csv_from_episodes(results, find_episodes(results, 10)).decode()
    rows = list(csv.DictReader(io.StringIO(content)))
    assert len(rows) == 5
    assert rows[1] == {
        **{"source": '\'=1+1;"\u00e9",\\n', "kind": "rhythm", "label": "af", "note": ""},
        **{"start": "20.0", "end": "50.0", "seconds": "30.0", "probability": "0.9"},
        **{"heart_rate": "120.0", "heart_rate_min": "120.0", "heart_rate_max": "120.0"},
    }
    assert {len(row) for row in csv.reader(io.StringIO(content), delimiter=";")} == {1}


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
                (6200, "+", "(MIXED"),
                (8000, "+", "(OTHER"),
                (9000, "+", "(MIXED"),
                (9200, "[", "alarm vf start"),
                (9999, "]", "alarm vf end"),
            ],
        )


@pytest.mark.parametrize(
    "label, note", [("normal", "(N"), (None, "(NOISE"), ("tr\u00e8s lent", "(TR_S_LENT")]
)
def test_annotations_of_one_rhythm_at_an_odd_rate(tmp_path, label, note):
    with results_of([(label, 10)], rate=511.75, classes=("normal", "tr\u00e8s lent")) as results:
        assert read_back(results, tmp_path) == (511.75, [(0, "+", note)])
