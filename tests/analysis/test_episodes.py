"""The episode finder on made-up scores and beats, whose right answer is known exactly."""

import itertools
import math
import pickle
import random
import re

import numpy as np
import pytest

from edge.analysis.episodes import EpisodeFinder
from edge.analysis.headline import with_episodes
from edge.events import Summary

STATES = ("sinus", "af", "svt", "vf")
LAG = 3


def drawn(script, labels="", intervals=1.0, missing=(), breaks=(), pauses=(), keeps=True):
    """`script` has each second's true state, of which the scores know LAG seconds late."""
    finder = EpisodeFinder(STATES, LAG, True)
    finder.log.keeps = keeps
    times = np.cumsum(np.resize(intervals, len(labels))).tolist()
    beats = list(enumerate(zip(times, labels)))
    for second in range(len(script)):
        finder.weigh(STATES.index(script[max(second - LAG, 0)]), 1.0)
        while beats and beats[0][1][0] < second + 1:
            number, beat = beats.pop(0)
            finder.add_beat(*beat, number in breaks)
        since, end = next((x for x in pauses if x[0] < second <= x[1]), (second, second))
        finder.patterns.note_silence(since, min(second, end) - since, True)
        finder.advance(second in missing, None)
    return finder


def summary_of(finder, seconds):
    return with_episodes(Summary(None, None, seconds, {}), finder, is_over=False)


def spans(script, **options):
    episodes = summary_of(drawn(script, **options), len(script)).episodes
    return [(each.name, each.start, each.end) for each in episodes]


def test_rhythms_stand_where_they_were_and_a_flicker_is_none():
    script = ["sinus"] * 100 + ["af"] * 2 + ["sinus"] * 98 + ["af"] * 8 + ["sinus"] * 20
    assert spans(script) == [("sinus", 0, 200), ("af", 200, 208), ("sinus", 208, 228)]


def test_the_path_is_the_likeliest_of_all():
    for seed in range(20):
        scores = np.random.RandomState(seed).dirichlet([0.15] * 2, 5).repeat(2, axis=0)
        finder = EpisodeFinder(("a", "b"), 0, False)
        finder.log.keeps = True
        for row in scores:
            finder.weigh(0, row[0])
            finder.weigh(1, row[1])
            finder.advance(False, None)
        paths = np.array(list(itertools.product((0, 1), repeat=len(scores))))
        logs = np.log(scores + 0.05)[np.arange(len(scores)), paths].sum(axis=1)
        best = paths[(logs - 5 * np.abs(np.diff(paths)).sum(axis=1)).argmax()]
        found = "".join(x.name * int(x.seconds) for x in summary_of(finder, 10).episodes)
        assert found == "".join("ab"[state] for state in best)


def test_brief_noise_parts_episodes_but_not_a_spell():
    script, missing = ["af"] * 200, (*range(50, 55), *range(100, 150))
    assert [name for name, *_ in spans(script, missing=missing)] == ["af", "unreadable"] * 2 + [
        "af"
    ]
    total = summary_of(drawn(script, missing=missing), 200).totals["af"]
    assert (total.count, total.seconds, total.longest.seconds) == (2, 145, 95)


def test_an_episode_is_named_by_its_own_rate():
    script = ["sinus"] * 30 + ["svt"] * 30
    assert spans(script, labels="N" * 49, intervals=1.2) == [("sinus-bradycardia", 0, 30)]
    names = [name for name, *_ in spans(script, labels="N" * 119, intervals=0.5)]
    assert names == ["sinus-tachycardia", "svt"]


@pytest.mark.parametrize("seed", range(30))
def test_patterns_are_those_of_their_definitions(seed):
    chance = random.Random(seed)
    labels = "".join(chance.choices(["N", "NV", "NV", "NNV", "NNV", "V", "S", "SS", "F"], k=80))
    plain, single = labels.replace("F", "V"), "(?<!V)V(?!V)"
    definitions = {
        "ventricular-run": "V{3,}",
        "atrial-run": "S{3,}",
        "bigeminy": f"{single}(?:[NS]{single}){{2,}}",
        "trigeminy": f"{single}(?:[NS][NS]{single}){{2,}}",
    }
    expected = {
        (name, found.start() + 1, found.end(), len(found.group()), 60)
        for name, definition in definitions.items()
        for found in re.finditer(definition, plain)
    }
    seconds = len(labels) + 1
    episodes = summary_of(drawn(["sinus"] * seconds, labels), seconds).episodes
    patterns = [each for each in episodes if each.name != "sinus"]
    assert {(x.name, x.start, x.end, x.beats, x.heart_rate) for x in patterns} == expected


def test_a_break_ends_a_run_and_af_has_no_atrial_one():
    assert len(spans(["sinus"] * 9, labels="NVVVVN", breaks=[3])) == 1
    assert spans(["af"] * 9, labels="NSSSSN") == [("af", 0, 9)]


def test_vf_holds_no_run_and_no_short_pause_and_a_long_pause_ends_it():
    script, pauses = ["sinus"] * 20 + ["vf"] * 180, [(5, 8), (30, 33), (50, 140)]
    found = spans(script, labels="N" * 22 + "VVVV", pauses=pauses)
    assert found[:2] == [("sinus", 0, 20), ("pause", 5, 8)]
    assert found[2:] == [("vf", 20, 50), ("pause", 50, 140), ("vf", 140, 200)]


def test_variability_is_of_the_normal_beats():
    intervals = [0.8, 0.86] * 20 + [0.5, 1.2] + [0.8, 0.86] * 20
    labels = "N" * 40 + "V" + "N" * 41
    hrv = summary_of(drawn(["sinus"] * 70, labels, intervals), 70).hrv
    assert hrv == pytest.approx({"sdnn": 30, "rmssd": 60, "pnn50": 100}, rel=0.01)
    assert set(summary_of(drawn(["af"] * 70, labels, intervals), 70).hrv.values()) == {None}


def test_its_memory_does_not_grow():
    def size(rounds):
        script = (["sinus"] * 20 + ["af"] * 20) * rounds
        return len(pickle.dumps(drawn(script, "NNNNNVVV" * 5 * rounds, keeps=False)))

    assert math.isclose(size(100), size(10), rel_tol=0.05)


def test_a_ventricular_rhythm_is_no_sinus_rhythm():
    found = spans(["sinus"] * 100, labels="N" * 30 + "V" * 40 + "N" * 29)
    assert [each for each in found if each[0] == "sinus"] == [("sinus", 0, 36), ("sinus", 72, 100)]
    assert ("ventricular-run", 31, 70) in found
