import numpy as np
import pytest

from edge.sources.ecg_likeness import pick_ecg
from tests.sources.other_signals import heartbeats, other_signals


@pytest.mark.parametrize("rate", [80, 250, 1000])
@pytest.mark.parametrize("per_minute", [40, 75, 180])
@pytest.mark.parametrize("error", [0.75, 1, 1.3])
def test_the_ecg_is_found_behind_every_other_signal(rate, per_minute, error):
    others = list(other_signals(rate, 8).values())
    columns = [*others, 512 - 90 * heartbeats(rate, 8, per_minute)]
    assert pick_ecg(columns, rate * error) == len(others)


@pytest.mark.parametrize("name", other_signals(100, 1))
@pytest.mark.parametrize("seconds", [4, 30])
def test_no_other_signal_passes_for_an_ecg(name, seconds):
    assert pick_ecg([other_signals(250, seconds)[name]], 250) is None


def test_hum_holes_and_a_flat_start_do_not_hide_it():
    ecg = heartbeats(500, 30) + 2 * np.sin(2 * np.pi * 60 * np.arange(15_000) / 500)
    ecg[:5000], ecg[9000:9300] = 0, np.nan
    assert pick_ecg([other_signals(500, 30)["pulse wave"], ecg], 500) == 1


def test_of_several_leads_the_first_is_taken():
    ecg = heartbeats(250, 8)
    assert pick_ecg([np.zeros(2000), 0.3 * ecg, ecg], 250) == 1


def test_fibrillation_is_an_ecg_too():
    t = np.arange(2000) / 250
    waves = np.sin(2 * np.pi * 5 * t + 2 * np.sin(3 * t)) * (1.5 + np.sin(2 * t))
    assert pick_ecg([other_signals(250, 8)["breathing"], waves], 250) == 1


@pytest.mark.parametrize("columns", [[], [np.empty(0)], [heartbeats(250, 2)], [[np.nan] * 999]])
def test_too_little_signal_is_unclear(columns):
    assert pick_ecg(columns, 250) is None
