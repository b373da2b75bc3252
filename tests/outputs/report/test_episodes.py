import csv
import io
import random

import pytest

from edge.analysis.rhythms import RHYTHMS
from edge.events import Alarm
from edge.outputs.report.episodes import Episode, find_episodes
from edge.outputs.report.exports import annotations_from_episodes, csv_from_episodes, inert
from edge.sources.files.wfdb_package import read_annotation_file
from tests.outputs.report.made_up import named_results, results_of

SCRIPT = [("normal", 20), ("af", 30), (None, 8), ("noisy", 4), ("af", 9), ("normal", 9)]
SCRIPT += [("other", 10), ("af", 5), ("other", 5)]
ALARMS = [
    Alarm(4.0, "brady", True, 0.0, "Slow."),
    Alarm(12.0, "brady", False, 9.5, "Over."),
    Alarm(96.0, "vf", True, 92.0, "Chaotic."),
]


def read_back(results, folder):
    content = annotations_from_episodes(results, find_episodes(results, 10), 10, True)
    (folder / "record.rhy").write_bytes(content)
    read = read_annotation_file(folder / "record", "rhy")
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
        **{"rhythm": "", "findings": "", "rhythms": ""},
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


def test_an_episode_has_its_commonest_rhythm_and_all_its_findings():
    script = [("other", "sinus", "pvc", 4), ("other", "paced", "", 7), ("other", None, "pause", 1)]
    with named_results(script) as results:
        content = csv_from_episodes(results, find_episodes(results, 10)).decode()
    (row,) = csv.DictReader(io.StringIO(content))
    assert (row["label"], row["rhythm"], row["findings"]) == ("other", "paced", "pvc pause")


def test_each_rhythm_is_annotated_with_its_code(tmp_path):
    with named_results([("other", rhythm, "", 10) for rhythm in RHYTHMS]) as results:
        notes = [note for _, _, note in read_back(results, tmp_path)[1]]
    assert " ".join(notes) == "(SBR (SINUS-TACHYCARDIA (N (AFIB (AFL (SVTA (VT (VF (BII (B3 (P"


def test_patterns_are_rhythms_only_in_sinus_rhythm_and_flicker_is_not_annotated(tmp_path):
    script = [("other", "sinus", "pvc bigeminy", 10), ("other", "sinus", "pvc trigeminy", 10)]
    script += [("other", "sinus-bradycardia", "", 3), ("normal", "sinus", "", 2)] * 6
    script += [("af", "af", "bigeminy", 10), ("other", None, "", 8), ("other", "svt", "", 2)]
    with named_results(script) as results:
        notes = [(at // 100, note) for at, _, note in read_back(results, tmp_path)[1]]
    assert notes == [(0, "(B"), (10, "(T"), (20, "(N"), (50, "(AFIB"), (60, "(OTHER")]


def test_a_brief_vt_is_annotated_and_a_sliver_of_sinus_rhythm_is_not(tmp_path):
    fast = ("other", "sinus-tachycardia", "", 10)
    script = [fast, ("other", "sinus", "", 1), fast, ("other", "vt", "", 2), fast]
    with named_results(script) as results:
        notes = [(at // 100, note) for at, _, note in read_back(results, tmp_path)[1]]
    assert notes == [(0, "(SINUS-TACHYCARDIA"), (21, "(VT"), (23, "(SINUS-TACHYCARDIA")]


def test_a_heart_that_stands_still_is_not_annotated_as_noise(tmp_path):
    with results_of([("normal", 10), ("no-beats", 7), (None, 5)], rate=100) as results:
        notes = [(at // 100, note) for at, _, note in read_back(results, tmp_path)[1]]
    assert notes == [(0, "(N"), (10, "(ASYS"), (17, "(NOISE")]


def test_the_vt_alarm_is_an_episode_with_a_heart_rate(tmp_path):
    with results_of([("normal", 10)], [Alarm(6.0, "vt", True, 3.0, "VT.")], rate=100) as results:
        assert find_episodes(results, 10) == [Episode(3, 10, "alarm", "vt", (60,) * 3, note="VT.")]
        assert (300, '"', "alarm vt start") in read_back(results, tmp_path)[1]


def test_an_episode_lists_each_rhythm_that_lasted():
    script = [("other", "block-3", "", 12), ("other", "svt", "", 3), ("other", "sinus", "pvc", 20)]
    with named_results(script) as results:
        (episode,) = find_episodes(results, 10)
    assert (episode.rhythm, episode.rhythms) == ("sinus", ("sinus", "block-3"))
