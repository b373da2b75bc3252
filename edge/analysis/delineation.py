# cython: boundscheck=False, wraparound=False
"""Turn a trunk's delineation into beats and waves."""

import math
from operator import itemgetter
from typing import List

import numpy as np

from edge.analysis.beats import BareWave, BeatDetector, Detection, Heartbeat
from edge.analysis.front_end import Second
from edge.models import delineation

# Copies, which Cython makes into C numbers.
_BEAT_RATE, _CELL_RATE, _WAVE_RATE = (
    delineation.BEAT_RATE,
    delineation.CELL_RATE,
    delineation.WAVE_RATE,
)
_INSTANTS, _CHANNELS = delineation.INSTANTS_PER_CELL, delineation.BEAT_CHANNELS
_BEATS_SIZE, _SIZE = delineation.BEAT_LOGITS, delineation.DELINEATION_SIZE
_LAG = delineation.LAG_CELLS / delineation.CELL_RATE
_WAVES, _CLASSES = tuple(delineation.WAVES), tuple(delineation.BEAT_CLASSES)
_END = itemgetter(2)  # of a wave

_SIDE = 3  # instants on either side of a beat's peak, over which its mark is spread
_WHOLE_MARK = 2.5  # the sum of a certain beat's probabilities over those
_LEAST_PROBABILITY = 0.45
_LEAST_PEAK = 0.1
_REFRACTORY = 0.17  # seconds: 350 beats a minute
_APEX_WITHIN, _BASELINE_WITHIN = 0.03, 0.1  # seconds from the mark
_SHORTEST_WAVE = 0.025  # seconds


class Delineator(BeatDetector):
    """Reads the values of `edge.models.delineation`, with which a second's scores end."""

    def __init__(self, rate: int) -> None:
        super().__init__(takes_artefact=False)
        self._rate = rate
        self._near, self._far = round(_APEX_WITHIN * rate), round(_BASELINE_WITHIN * rate)
        self._restart(0.0, 0.0)

    def detect(self, second: Second) -> Detection:
        if second.is_first:
            self._restart(second.t - 1, second.delay)
        if not second.is_read:
            return Detection([], [], second.t)
        rate, origin = self._rate, second.t - 1 - _LAG - self._delay
        self._signal[:rate] = self._signal[rate : 2 * rate]
        self._signal[rate : 2 * rate] = self._signal[2 * rate :]
        self._signal[2 * rate :] = second.scaled
        logits = second.scores[len(second.scores) - _SIZE :]
        beats, waves = self._beats(origin, logits), self._waves(origin, logits[_BEATS_SIZE:])
        return Detection(beats, waves, origin + 1 - _APEX_WITHIN)

    def _restart(self, start: float, delay: float) -> None:
        self._start, self._delay, self._last_beat = start, delay, -math.inf
        self._signal = np.zeros(3 * self._rate, np.float32)
        # Both begin with the end of the second before.
        self._nearness = np.zeros(2 * _SIDE + _BEAT_RATE)
        self._cells = np.zeros((1 + _CELL_RATE, _CHANNELS), np.float32)
        self._wave_logits = np.full(len(delineation.WAVES), -1.0)
        self._wave_starts = np.full(len(delineation.WAVES), -1.0)

    def _beats(self, origin: float, logits: np.ndarray) -> List[Heartbeat]:
        nearness, cells, beats = self._nearness, self._cells, []
        nearness[: 2 * _SIDE] = nearness[_BEAT_RATE:]
        cells[0, :] = cells[_CELL_RATE, :]
        for cell in range(_CELL_RATE):
            for channel in range(_CHANNELS):
                cells[1 + cell, channel] = logits[channel * _CELL_RATE + cell]
            for at in range(_INSTANTS):
                nearness[2 * _SIDE + cell * _INSTANTS + at] = _sigmoid(cells[1 + cell, at])
        # A peak near the end counts at once if it is clear, and is looked at again otherwise.
        for at in range(_SIDE, len(nearness) - 1):
            if not self._is_peak(at):
                continue
            before, peak, after = nearness[at - 1], nearness[at], nearness[at + 1]
            offset = (after - before) / (2 * (2 * peak - before - after) or 1)  # a parabola's top
            mark = round((2 - _LAG + (at - 2 * _SIDE + 0.5 + offset) / _BEAT_RATE) * self._rate)
            beat = self._beat_near(mark, origin, cells[1 + (at - 2 * _SIDE) // _INSTANTS])
            if beat.t - self._last_beat >= _REFRACTORY and beat.t >= self._start:
                self._last_beat = beat.t
                beats.append(beat)
        return beats

    def _is_peak(self, at: int) -> bool:
        nearness, total = self._nearness, 0.0
        if nearness[at] < _LEAST_PEAK:
            return False
        for other in range(at - _SIDE, min(at + _SIDE + 1, len(nearness))):
            if nearness[other] > nearness[at]:
                return False
            total += nearness[other]
        return total >= _LEAST_PROBABILITY * _WHOLE_MARK

    def _beat_near(self, mark: int, origin: float, cell: np.ndarray) -> Heartbeat:
        """Its apex is where the signal is furthest from its level near sample `mark`."""
        signal, apex, best = self._signal, mark - self._near, _INSTANTS
        level = (signal[mark - self._far] + signal[mark + self._far]) / 2.0
        for at in range(mark - self._near, mark + self._near + 1):
            if abs(signal[at] - level) > abs(signal[apex] - level):
                apex = at
        for channel in range(_INSTANTS, _CHANNELS - 1):
            if cell[channel] > cell[best]:
                best = channel
        return Heartbeat(
            origin + (apex / self._rate - 2 + _LAG),
            _CLASSES[best - _INSTANTS],
            _sigmoid(cell[_CHANNELS - 1]),
        )

    def _waves(self, origin: float, logits: np.ndarray) -> List[BareWave]:
        waves: List[BareWave] = []
        phases = _WAVE_RATE // _BEAT_RATE
        for wave in range(len(self._wave_logits)):
            before, start = self._wave_logits[wave], self._wave_starts[wave]
            for instant in range(_BEAT_RATE):
                for phase in range(phases):
                    after = logits[wave * _WAVE_RATE + phase * _BEAT_RATE + instant]
                    if (before > 0) != (after > 0):
                        at = instant * phases + phase - 0.5 + before / (before - after)
                        t = origin + at / _WAVE_RATE
                        if start >= self._start and t - start >= _SHORTEST_WAVE:
                            waves.append((_WAVES[wave], start, t))
                        start = t if after > 0 else -1.0  # none is under way
                    before = after
            self._wave_logits[wave], self._wave_starts[wave] = before, start
        waves.sort(key=_END)
        return waves


def _sigmoid(logit: float) -> float:
    return 1 / (1 + math.exp(min(-logit, 700.0)))
