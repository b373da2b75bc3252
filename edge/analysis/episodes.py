# cython: auto_pickle=True, boundscheck=False, wraparound=False
"""Draw a stream's episodes after the fact, in constant memory.

A live label lags its rhythm, since it weighs the last 32 s. Here each second gets the rhythm of
the likeliest path through short scores, which the seconds after it have a say in too.
"""

import math
from typing import Any, Dict, List, Optional, Sequence, Tuple

import numpy as np

from edge.analysis.episode_log import EpisodeLog
from edge.analysis.patterns import Patterns
from edge.analysis.rhythms import SINUS, SINUS_RHYTHMS, UNREADABLE, rhythm_at_rate

STILL = "still"  # a state with no episode of its own, since a pause covers it

_RING = 64  # seconds for which a path is remembered
_DELAY, _AT_ONCE = 60, 15  # seconds that may wait to be settled, and that then are
# Chosen on training patients, where little hangs on them. A rhythm needs four sure seconds.
_CHANGE = math.exp(-5.0)  # the odds of a change of rhythm
_FLOOR = 0.05  # added to each probability: no one second is proof
_SINUS_HINT = 0.05  # of a decision's sinus rhythm, which so needs 15 s to stand as an episode
_SINUS_STATES: Dict[Any, int] = {name: state for state, name in enumerate(SINUS_RHYTHMS)}
_LONG_RUN = 5  # ventricular beats, with which there is no sinus rhythm
_NEAR_QRS = 0.1  # seconds from a beat to the middle of its complex


class Path:
    """Viterbi's algorithm, where every change of state is as unlikely as any other."""

    def __init__(self, states: int) -> None:
        self.evidence = np.zeros(states)  # each one's probability in the next second
        self._odds = np.ones(states)  # of the best path that ends in each, against the best of all
        self._entered = np.zeros(states, np.intp)  # when that path entered it
        self._best = np.zeros(_RING, np.intp)  # the state of the best of all, by second
        self._best_entered = np.zeros(_RING, np.intp)
        self.seconds = 0

    def __reduce__(self) -> Any:
        """Cython cannot copy its views of arrays by itself."""
        arrays = [self._odds, self._entered, self._best, self._best_entered]
        return Path, (len(self._odds),), (self.seconds, *map(np.array, arrays))

    def __setstate__(self, state: Any) -> None:
        self.seconds, self._odds, self._entered, self._best, self._best_entered = state

    def advance(self) -> None:
        """Take the `evidence`, and clear it. With none, a second joins its neighbours."""
        odds, evidence, best, most = self._odds, self.evidence, 0, 0.0
        last = odds[self._best[(self.seconds + _RING - 1) % _RING]]
        for state in range(len(odds)):
            value = odds[state] / last
            if value < _CHANGE:
                value, self._entered[state] = _CHANGE, self.seconds
            value *= evidence[state] + _FLOOR
            odds[state], evidence[state] = value, 0.0
            if value > most:
                best, most = state, value
        at = self.seconds % _RING
        self._best[at], self._best_entered[at] = best, self._entered[best]
        self.seconds += 1

    def state_at(self, second: int) -> int:
        """On the best path so far, in one of the last minute's seconds."""
        at = self.seconds - 1
        while self._best_entered[at % _RING] > second:
            at = self._best_entered[at % _RING] - 1
        return self._best[at % _RING]


class EpisodeFinder:
    """For each second, `weigh` the states, `add` the beats, and `advance`. Then `finish`.

    `states` are kinds of rhythm, or a model's own classes. The scores lag the signal by `lag`
    seconds.
    """

    def __init__(self, states: Sequence[str], lag: int, names_rhythms: bool) -> None:
        self.states, self._lag, self._names_rhythms = tuple(states), lag, names_rhythms
        self.log = EpisodeLog()
        self.patterns = Patterns(self.log)
        self._kinds, self._sinus = Path(len(states)), Path(len(SINUS_RHYTHMS))
        self._is_missing: List[bool] = []  # for each second that is not settled
        self._beats: List[Tuple[float, str, bool]] = []  # likewise, as `add_beat` takes them
        self._complexes: List[float] = []
        self._settled = self._ventricular = 0  # the latter counts such beats in a row
        self._name, self._start = "", 0  # of the episode under way
        self._counted = (0, 0, 0.0)  # the patterns' beats, intervals and their sum at its start
        self._held: Optional[Tuple[str, int, Tuple[int, int, float]]] = None  # the one before

    def weigh(self, state: int, probability: float) -> None:
        """Add to a state's probability in this second."""
        if not 0 <= state < len(self.states):
            raise IndexError("there is no such state")
        self._kinds.evidence[state] += probability

    def add_beat(self, t: float, label: str, follows_break: bool) -> None:
        """If it `follows_break`, a beat before it may have been missed."""
        self._beats.append((t, label, follows_break))

    def add_complex(self, middle: float) -> None:
        """The middle of a QRS times its beat best, since the apex may flit between R and S."""
        self._complexes.append(middle)

    def advance(self, is_missing: bool, rhythm: Optional[str]) -> None:
        """End a second. `is_missing` is for an electrical fault, and `rhythm` is the decision's."""
        self._kinds.advance()
        if rhythm in _SINUS_STATES:
            sinus = _SINUS_STATES[rhythm]
            self._sinus.evidence[sinus] = _SINUS_HINT
        self._sinus.advance()
        self._is_missing.append(is_missing)
        if len(self._is_missing) > self._lag + _DELAY:
            for _ in range(_AT_ONCE):
                self._settle(self._settled + 1.0)

    def finish(self, seconds: float) -> None:
        """End the stream, which was so long."""
        while self._is_missing:
            self._settle(self._settled + 1.0 if len(self._is_missing) > 1 else math.inf)
        self._close()
        self._release(seconds, self.patterns.counted())
        self._name = ""
        self.patterns.finish(seconds)

    def _settle(self, until: float) -> None:
        scored = min(self._settled + self._lag, self._kinds.seconds - 1)
        kind = UNREADABLE if self._is_missing.pop(0) else self.states[self._kinds.state_at(scored)]
        if self.patterns.is_still(self._settled + 0.5, kind == "vf") and kind == "vf":
            kind = STILL
        name = kind
        if self._names_rhythms and kind == SINUS and self._ventricular >= _LONG_RUN:
            name = STILL  # the ventricles set the pace, and their run covers it
        elif self._names_rhythms and kind == SINUS:
            name = SINUS_RHYTHMS[self._sinus.state_at(scored)]
        if name != self._name:
            self._close()
            self._name, self._start, self._counted = name, self._settled, self.patterns.counted()
        beats, complexes = self._beats, self._complexes
        while beats:
            t, label, follows_break = beats[0]
            if t >= until:
                break
            del beats[0]
            middle = t
            while complexes and complexes[0] < t + _NEAR_QRS:
                found = complexes.pop(0)
                if found > t - _NEAR_QRS:
                    middle = found
            self._ventricular = self._ventricular + 1 if label in ("V", "F") else 0
            self.patterns.add(t, middle, label, follows_break, kind)
        while complexes and complexes[0] < until - _NEAR_QRS:
            del complexes[0]
        self._settled += 1

    def _close(self) -> None:
        """Name the episode under way by its own rate, which may make it one with that before."""
        name = self._name
        if not name:
            return
        if self._names_rhythms:
            name = rhythm_at_rate(name, _rate(self._counted, self.patterns.counted())) or STILL
        if self._held is None or self._held[0] != name:
            self._release(self._start, self._counted)
            self._held = (name, self._start, self._counted)

    def _release(self, end: float, counted: Tuple[int, int, float]) -> None:
        held, self._held = self._held, None
        if held is not None and held[0] != STILL:
            name, start, before = held
            rate = None if name in (UNREADABLE, "vf") else _rate(before, counted)
            self.log.add_rhythm(name, start, end, rate, counted[0] - before[0])


def _rate(before: Tuple[int, int, float], after: Tuple[int, int, float]) -> Optional[float]:
    return 60 * (after[1] - before[1]) / (after[2] - before[2]) if after[1] > before[1] else None
