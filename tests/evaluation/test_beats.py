import numpy as np

from edge.evaluation.beats import beat_confusion, beat_figures, match_beats
from edge.sources.files.annotations import Annotations, annotated_records, read_annotations


def test_a_beat_is_matched_once_and_within_150_ms():
    true, found = np.array([1.0, 2.0, 3.0, 3.2]), np.array([0.9, 1.05, 2.16, 3.11])
    assert [each.tolist() for each in match_beats(true, found)] == [[0, 3], [1, 3]]
    assert not len(match_beats(true, found[:0])[0])


def test_the_rules_of_ec57():
    labels = np.array(list("VVVFQNSS"))
    notes = Annotations(np.arange(8.0), labels, labels, [], [(20, 30)])
    figures = beat_figures(beat_confusion(notes, [0, 1, 3, 4, 5, 6, 7, 9, 25], "VNVVVSVVV"))
    assert figures["QRS"] == {"beats": 8, "sensitivity": 7 / 8, "precision": 7 / 8}
    # F and Q are excused, and so is the beat in flutter. The N, the S and the false beat are not.
    assert figures["V"] == {"beats": 3, "sensitivity": 1 / 3, "precision": 1 / 4}
    assert figures["S"] == {"beats": 2, "sensitivity": 1 / 2, "precision": 1.0}


def test_mit_bih_is_split_by_patient(public_data):
    ds1, ds2, every = (annotated_records(public_data("mitdb"), x) for x in ("train", "test", "all"))
    assert (len(ds1), len(ds2), len(set(ds1 + ds2)), len(every)) == (22, 22, 44, 48)
    notes = read_annotations(public_data("mitdb") / "207")
    assert (len(notes.beats), len(notes.fibrillation)) == (1860, 6)
