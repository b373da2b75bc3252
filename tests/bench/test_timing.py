import itertools

import pytest

from edge.bench import timing


def test_percentiles_are_per_sample_and_need_enough_runs():
    assert timing.timing_of([n / 1000 for n in range(101)], per=10) == pytest.approx(
        (5, 9, 9.9, 101)
    )
    assert timing.timing_of([0.002] * 9) == (2, None, None, 9)


def test_contenders_take_turns_and_each_turn_begins_untimed(monkeypatch):
    calls = []
    monkeypatch.setattr(timing.time, "perf_counter", lambda: len(calls))

    def trial(name):
        cold = calls[-1:] != [name]
        calls.append(name)
        return 99 if cold else 0.001

    timings = timing.time_interleaved({name: lambda name=name: trial(name) for name in "ab"}, 200)
    assert "".join(name for name, _ in itertools.groupby(calls)) == "ab" * 10
    assert timings["a"] == timings["b"] == (1, 1, 1, 190)
