"""Time contenders interleaved, so that a slow spell of the machine falls on all of them alike."""

import time
from typing import Any, Callable, Dict, List, Mapping, NamedTuple, Optional, Sequence

import numpy as np

Trial = Callable[[], float]  # does the work once, and returns the seconds that it took

_FEWEST_ROUNDS = 3
_ROUNDS = 10


class Timing(NamedTuple):
    """Percentiles in ms. One that too few runs could not show is None."""

    p50: float
    p90: Optional[float]
    p99: Optional[float]
    runs: int


def timing_of(seconds: Sequence[float], per: int = 1) -> Timing:
    """The percentiles of some durations, each divided by `per`."""
    p50, p90, p99 = (1000 / per * np.percentile(seconds, (50, 90, 99))).tolist()
    runs = len(seconds)
    return Timing(p50, p90 if runs >= 10 else None, p99 if runs >= 100 else None, runs)


def clocked(work: Callable[[], Any]) -> Trial:
    """A trial that times `work` by the wall clock."""

    def trial() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return trial


def time_interleaved(
    trials: Mapping[Any, Trial], seconds_each: float, per: int = 1
) -> Dict[Any, Timing]:
    """Give each trial about `seconds_each`, in ten rounds. Each begins with an untimed run."""
    durations: Dict[Any, List[float]] = {name: [] for name in trials}
    deadline = time.perf_counter() + seconds_each * len(trials)
    for done in range(_ROUNDS):
        if done >= _FEWEST_ROUNDS and time.perf_counter() > deadline:
            break
        for name, trial in trials.items():
            round_ends = time.perf_counter() + seconds_each / _ROUNDS
            trial()  # fills the caches that the contender before has emptied
            durations[name].append(trial())
            while time.perf_counter() < round_ends:
                durations[name].append(trial())
    return {name: timing_of(seconds, per) for name, seconds in durations.items()}
