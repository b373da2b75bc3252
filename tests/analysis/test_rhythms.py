"""The clinical definitions, on beats that are laid out by hand."""

import numpy as np
import pytest

from edge.analysis.beats import Detection, Heartbeat
from edge.analysis.description import Describer, Description, Totals
from edge.analysis.rhythms import kind_of_rhythm
from edge.events import Wave


def described(labels, intervals=0.8, kind="sinus", pr=0.16, qrs=0.09, qt=0.38, bundle_block=0.0):
    """The last second's description, and the whole's but for what its episodes give."""
    describer, times = Describer(), np.cumsum(np.resize(intervals, len(labels)))
    rate = 60 / np.mean(intervals)
    for t, label, own_pr in zip(times.tolist(), labels, np.resize(pr, len(labels)).tolist()):
        onset = t - 0.04
        waves = [Wave("P", onset - own_pr, onset - own_pr + 0.09)] * bool(own_pr)
        waves += [Wave("QRS", onset, onset + qrs), Wave("T", onset + 0.2, onset + qt)]
        found = Detection([Heartbeat(t, label, bundle_block)], waves, t + 0.76)
        last = Description(*describer.describe(kind, found, rate, None))
    return last, describer.totals.overall(kind, rate, None, {})


@pytest.mark.parametrize(
    ("intervals", "rhythm"),
    [
        (60 / 59, "sinus-bradycardia"),
        (60 / 60, "sinus"),
        (60 / 100, "sinus"),
        (60 / 101, "sinus-tachycardia"),
        ([0.7, 0.75, 0.8], "sinus"),
        ([0.7, 0.78, 0.86], "sinus-arrhythmia"),
    ],
)
def test_a_sinus_rhythm_is_named_by_its_pace(intervals, rhythm):
    assert [each.rhythm for each in described("N" * 15, intervals)] == [rhythm, rhythm]


@pytest.mark.parametrize(
    ("labels", "rhythm"), [("NNVVVVN", "sinus"), ("NNVVFVVN", None), ("VVVVV" + "N" * 14, "sinus")]
)
def test_a_rate_that_holds_a_ventricular_run_names_no_sinus_rhythm(labels, rhythm):
    assert described(labels)[0].rhythm == rhythm


@pytest.mark.parametrize("kind", ["vt", "svt"])
def test_a_tachycardia_must_be_fast(kind):
    assert described("N" * 9, 0.4, kind)[0].rhythm == kind
    assert described("N" * 9, 0.7, kind)[0].rhythm is None


@pytest.mark.parametrize(
    ("labels", "now", "overall"),
    [
        ("NNNNNNNN", "", ""),
        ("NNNNNSNN", "pac", "pac"),
        ("NNNNVNVN", "pvc", "pvc"),
        ("NNVNVNVN", "pvc bigeminy", "pvc"),
        ("NVNVNVNN", "pvc", "pvc"),
        ("NNVNNVNNVNN", "pvc trigeminy", "pvc"),
        ("NNSVNNVNNV", "pac pvc trigeminy", "pac pvc"),
        ("NNV" + "N" * 20, "", "pvc"),
        ("NNV" + "N" * 600, "", ""),
    ],
)
def test_ectopic_beats_and_their_patterns(labels, now, overall):
    assert [" ".join(each.findings) for each in described(labels)] == [now, overall]


def test_a_premature_beat_is_no_sinus_arrhythmia():
    assert described("NNNSNNNNNSNNN", [0.8, 0.8, 0.8, 0.5, 1.0, 0.8])[0].rhythm == "sinus"


@pytest.mark.parametrize(
    ("traits", "findings"),
    [
        ({"pr": 0.21, "intervals": 60 / 70}, ()),
        ({"pr": 0.212, "intervals": 60 / 70}, ("block-1",)),
        ({"pr": 0.214, "intervals": 60 / 50}, ()),
        ({"pr": 0.204, "intervals": 60 / 100}, ("block-1",)),
        ({"pr": 0.3, "kind": "block-2"}, ()),
        ({"bundle_block": 0.9, "qrs": 0.14}, ("bundle-branch-block",)),
        ({"bundle_block": 0.9, "qrs": 0.14, "kind": "paced"}, ()),
        ({"intervals": [0.8] * 5 + [1.95]}, ()),
        ({"intervals": [0.8] * 5 + [2.05]}, ("pause",)),
    ],
)
def test_blocks_and_pauses(traits, findings):
    overall = tuple(name for name in findings if name != "pause")
    assert [each.findings for each in described("N" * 9, **traits)] == [findings, overall]


def test_in_af_no_beat_is_premature_and_there_is_no_pr():
    for each in described("NNSNNSNN", kind="af"):
        assert (each.rhythm, each.findings, each.intervals["pr"]) == ("af", (), None)


def test_intervals_are_medians_and_qt_is_corrected_by_fridericias_formula():
    for each in described("N" * 9, 0.512, pr=[0.15, 0.16, 0.17], qt=0.32):
        assert each.intervals == {"pr": 160, "qrs": 90, "qt": 320, "qtc": 400}


@pytest.mark.parametrize("pr", [[0, 0, 0.16], [0.1, 0.2, 0.3]], ids=["seldom", "unrelated"])
def test_p_waves_that_do_not_lead_the_beats_give_no_pr(pr):
    assert [each.intervals["pr"] for each in described("N" * 12, pr=pr)] == [None, None]


@pytest.mark.parametrize(
    ("label", "seconds", "rhythm", "findings"),
    [
        ("other", {"sinus": 50, "sinus-tachycardia": 7, "svt": 55}, "sinus", ()),
        ("other", {"sinus": 35, "block-3": 40, "af": 45}, "block-3", ()),
        ("normal", {"sinus-bradycardia": 35, "svt": 40}, "sinus-bradycardia", ()),
        ("other", {"sinus": 20}, "svt", ()),
        ("other", {"sinus": 180, "block-1": 60}, "sinus", ("block-1",)),
        ("other", {"sinus": 1800, "block-1": 60}, "sinus", ()),
    ],
)
def test_a_summary_names_what_its_seconds_had(label, seconds, rhythm, findings):
    totals = Totals()
    totals.seconds.update(seconds)
    assert totals.overall("svt", 112, label, seconds)[:2] == (rhythm, findings)


def test_af_does_not_hide_the_pacs_of_the_sinus_rhythm_before_it():
    totals = Totals()
    episodes = {"sinus": 60, "af": 120, "bigeminy": 5}
    totals.labels.update(N=200, S=12)
    assert totals.overall("af", 80, "af", episodes)[:2] == ("af", ("pac", "bigeminy"))


def test_two_beats_are_too_few_to_measure():
    assert set(described("NNVV")[1].intervals.values()) == {None}


@pytest.mark.parametrize(
    ("label", "probabilities", "kind"),
    [
        ("af", {"af": 0.4, "other": 0.3, "flutter": 0.3}, "af"),
        ("normal", {"normal": 0.4, "other": 0.0, "svt": 0.35}, "sinus"),
        ("other", {"normal": 0.3, "other": 0.4, "paced": 0.3}, "sinus"),
        ("other", {"af": 0.4, "other": 0.25, "flutter": 0.35}, "flutter"),
        ("other", {"other": 0.3, "vt": 0.35, "svt": 0.35}, None),
        ("noisy", {"other": 0.1}, None),
    ],
)
def test_the_kind_of_rhythm_never_contradicts_the_label(label, probabilities, kind):
    assert kind_of_rhythm(label, probabilities) == kind
