import random

import pytest

from edge.analysis.rhythms import RHYTHMS
from edge.events import Decision
from edge.outputs.steady import SteadyRhythm


def changes(rhythms):
    steady = SteadyRhythm()
    return [
        (t, steady.rhythm, steady.since)
        for t, rhythm in enumerate(rhythms, 1)
        if steady.follow(Decision(t, "other", {}, 6, rhythm=rhythm))
    ]


def test_a_change_is_followed_in_seconds_and_dated_from_its_start():
    rhythms = [None] * 2 + ["sinus"] * 28 + ["af"] * 30 + [None] * 10
    assert changes(rhythms) == [(10, "sinus", 2), (38, "af", 30), (68, None, 60)]


def test_a_change_between_sinus_rhythms_takes_longer():
    rhythms = ["sinus"] * 100 + ["sinus-bradycardia"] * 100
    assert changes(rhythms)[1:] == [(148, "sinus-bradycardia", 100)]


@pytest.mark.parametrize(("other", "seconds"), [("sinus-bradycardia", 40), ("af", 7), (None, 7)])
def test_flicker_is_no_change(other, seconds):
    assert changes((["sinus"] * 20 + [other] * seconds) * 20) == [(10, "sinus", 0)]


def test_a_rhythm_that_is_gone_gives_way_though_its_successors_flicker():
    rhythms = ["af"] * 20 + ["sinus", "sinus", "sinus-arrhythmia"] * 30
    assert [rhythm for _, rhythm, _ in changes(rhythms)] == ["af", "sinus"]


def test_no_two_changes_are_within_ten_seconds():
    times = [t for t, _, _ in changes(random.Random(0).choices([None, *RHYTHMS], k=2000))]
    assert min(later - first for first, later in zip(times, times[1:])) == 10
