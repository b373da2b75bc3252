"""Join the leads of one stream, so that they give one decision and one set of beats.

The same trunk reads each lead by itself. A lead counts as far as the model finds a beating heart in
it, so one that is off, flat or noisy gives way to the others at once.
"""

import math
from typing import List

import numpy as np

from edge.analysis.front_end import Second
from edge.analysis.gates import is_at_rails, is_bare_hum
from edge.analysis.signal_gate import SignalGate
from edge.models import delineation
from edge.models.rhythm import RhythmModel

# What each output adds to a lead's weight, where it is not 1. Unless another lead shows a beating
# heart, a clean line that is still says more than artefact does.
_WORTH = {"artefact": 0.0, "noisy": 0.3, "asystole": 0.05, "standstill": 0.05}
_JUDGING_LEVEL = 2  # two seconds, in which the newest beats lie
_FAINT, _FAULTY = 1e-4, 1e-8  # the least weights of a usable second, and of one that is only read
_LEAST_PROBABILITY = 1e-3  # so that no lead alone can rule a rhythm out
_GOOD = 0.25  # of the best lead's weight
_DOUBT = 0.3  # for each second without a sign of ECG. One passes between slow beats.
_SECONDS_TO_LEAVE, _SECONDS_TO_RETURN = 3, 10

# Copies, which Cython makes into C numbers.
_CELLS, _INSTANTS, _CHANNELS = (
    delineation.CELL_RATE,
    delineation.INSTANTS_PER_CELL,
    delineation.BEAT_CHANNELS,
)
_SIZE = delineation.DELINEATION_SIZE


class LeadJoin:
    """Follows the `count` leads of one stream.

    `in_use` has the numbers of those that have lately been good. The first of them is the main
    lead, on which the beats are timed and the waves are measured.
    """

    def __init__(self, model: RhythmModel, count: int) -> None:
        self._count, self._delineates = count, model.delineates
        self._levels, self._outputs = model.levels, len(model.outputs)
        self._worth = np.array([_WORTH.get(name, 1.0) for name in model.outputs])
        # A model with no trunk seldom knows noise, so the QRS detector's gate has a say too.
        self._gates = [SignalGate(model.rate) for _ in range(count * (not model.delineates))]
        self._history = np.zeros((count, model.window_seconds))  # weights, the newest first
        self._weights, self._pooled = np.zeros(count), np.zeros(self._outputs)
        self._streaks = np.full(count, _SECONDS_TO_RETURN, np.intp)  # good seconds; bad if below 0
        self._main = 0
        self.in_use = tuple(range(count))

    def join(self, seconds: List[Second]) -> Second:
        """Take a second of each lead. Returns the main lead's, with the scores of all in it."""
        best, oldest = 0.0, 0
        for lead, second in enumerate(seconds):
            self._history[lead, 1:] = self._history[lead, :-1]
            self._history[lead, 0] = self._weight_of(second)
            if self._gates and second.is_filtered:
                self._gates[lead].read(second)
                self._history[lead, 0] *= _DOUBT ** min(self._gates[lead].since_sign, 2)
            best = max(self._history[lead, 0], best)
            oldest = max(second.age * second.is_read, oldest)
        before = self._main
        self._choose(best)
        main = seconds[self._main]
        if not main.is_read:
            return main
        age = main.age
        for level in range(self._levels):
            if self._weigh(seconds, 1 << level, best):
                self._pool_level(seconds, main, level)
                age = max(1 << level, age)
            elif level:  # the good leads are younger than its segment
                start, outputs = level * self._outputs, self._outputs
                main.scores[start : start + outputs] = main.scores[start - outputs : start]
        if self._delineates and self._weigh(seconds, 1 << (_JUDGING_LEVEL - 1), best):
            self._pool_beats(seconds, main)
        # The QRS detector reads the main lead alone, and its filters must start anew on another.
        main.is_first = oldest == 1 or (self._main != before and not self._delineates)
        main.is_first, main.age = main.is_first and main.is_filtered, age
        return main

    def _weight_of(self, second: Second) -> float:
        if not second.is_read:
            return 0.0
        if second.reason is not None or is_at_rails(second) or is_bare_hum(second):
            return _FAULTY * (1 + second.is_filtered)
        start = (min(_JUDGING_LEVEL, self._levels, second.age) - 1) * self._outputs
        worth = 0.0
        for output in range(self._outputs):
            worth += self._worth[output] * second.scores[start + output]
        return worth if worth > _FAINT else _FAINT

    def _choose(self, best: float) -> None:
        """The main lead stays while it is good, unless an earlier one has long been good."""
        in_use, streaks = [], self._streaks
        for lead in range(self._count):
            if self._history[lead, 0] >= _GOOD * best:
                streaks[lead] = min(max(streaks[lead], 0) + 1, _SECONDS_TO_RETURN)
            elif self._history[lead, 0] < _FAINT:
                streaks[lead] = -_SECONDS_TO_LEAVE
            else:
                streaks[lead] = max(min(streaks[lead], 0) - 1, -_SECONDS_TO_LEAVE)
            stays = lead in self.in_use and streaks[lead] > -_SECONDS_TO_LEAVE
            if stays or streaks[lead] == _SECONDS_TO_RETURN:
                in_use.append(lead)
        steadiest = 0
        for lead in range(self._count):
            if streaks[lead] > streaks[steadiest]:
                steadiest = lead
        if streaks[self._main] < 0 or (steadiest < self._main and steadiest in in_use):
            self._main = steadiest
        self.in_use = (self._main, *[lead for lead in in_use if lead != self._main])

    def _weigh(self, seconds: List[Second], length: int, best: float) -> bool:
        """Share `_weights` out by the last `length` seconds, if a good lead is that old."""
        total, has_good = 0.0, False
        for lead, second in enumerate(seconds):
            weight = 0.0
            if second.is_read and second.age >= length:
                for ago in range(length):
                    weight += self._history[lead, ago] / length
                weight = min(self._history[lead, 0], weight)
                has_good = has_good or self._history[lead, 0] >= _GOOD * best
            self._weights[lead] = weight
            total += weight
        for lead in range(self._count * has_good):
            self._weights[lead] /= total
        return has_good

    def _pool_level(self, seconds: List[Second], main: Second, level: int) -> None:
        """By the geometric mean: no heart fibrillates in one lead while it beats in another."""
        pooled, start, total = self._pooled, level * self._outputs, 0.0
        pooled[:] = 0
        for lead, second in enumerate(seconds):
            for output in range(self._outputs * (self._weights[lead] > 0)):
                probability = second.scores[start + output] + _LEAST_PROBABILITY
                pooled[output] += self._weights[lead] * math.log(probability)
        for output in range(self._outputs):
            pooled[output] = max(math.exp(pooled[output]) - _LEAST_PROBABILITY, _FAULTY)
            total += pooled[output]
        for output in range(self._outputs):
            main.scores[start + output] = pooled[output] / total

    def _pool_beats(self, seconds: List[Second], main: Second) -> None:
        """The mean probability that a beat is near, and the mean logits of its class."""
        start = len(main.scores) - _SIZE
        for at in range(start, start + _INSTANTS * _CELLS):
            nearness = 0.0
            for lead, second in enumerate(seconds):
                if self._weights[lead]:
                    nearness += self._weights[lead] / (1 + math.exp(-second.scores[at]))
            nearness = min(max(nearness, _FAULTY), 1 - _FAULTY)
            main.scores[at] = math.log(nearness / (1 - nearness))
        for at in range(start + _INSTANTS * _CELLS, start + _CHANNELS * _CELLS):
            logit = 0.0
            for lead, second in enumerate(seconds):
                if self._weights[lead]:
                    logit += self._weights[lead] * second.scores[at]
            main.scores[at] = logit
