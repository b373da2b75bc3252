"""A wild sample is a missing one, wherever it comes from."""

import numpy as np
import pytest

from edge import Classifier
from tests.commands import events, monitoring, outcome
from tests.signals import ecg

ARREST = np.r_[ecg(12), ecg(14, rhythm="vf")]


def decided(samples):
    return [(each.label, each.rhythm, each.reason) for each in Classifier(rate=250).push(samples)]


@pytest.mark.parametrize(
    ("places", "values"),
    [
        ([2600], 9.9e37),
        ([0], 1e6),
        ([2600, 2610], [1e9, -1e12]),
        (range(2740, 2750), -32768),
        (range(2600, 2700), 1e8),
        (range(2600, 3000), 9.9e37),
    ],
)
def test_in_an_array(places, values):
    wild, missing = ARREST.copy(), ARREST.copy()
    wild[list(places)], missing[list(places)] = values, np.nan
    assert decided(wild) == decided(missing)
    assert decided(wild)[-1][1] == "vf"


def test_from_a_board():
    lines = [f"{count:.0f}\n" for count in 300 * ARREST + 2000]
    lines[2600] = "20642064\n"
    with monitoring("--rate", 250, "--seconds", 25, "--json") as (player, process):
        player.send("".join(["\n", *lines]).encode())
        output = outcome(process).stdout
    assert None not in [each["label"] for each in events(output, "decision")]
    assert "vf" in [each["name"] for each in events(output, "alarm")]
