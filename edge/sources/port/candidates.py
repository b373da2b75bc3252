"""Try every decoder on the same bytes, and see which makes sense of them."""

import math
from collections import deque
from typing import Deque, List, Optional, Sequence, Tuple

import numpy as np

from edge.sources.boards.base import Decoder, Readings
from edge.sources.boards.text import TextDecoder
from edge.sources.boards.text_lines import OTHER_QUANTITY

_SAMPLES_TO_TRUST = 16
_SECONDS_TO_TRUST = 0.05  # fast boards have short frames, which noise imitates more easily
_LEAST_SHARE = 0.25  # of the bytes, that good frames must make up
_SLICE = 256  # bytes judged at a time, so that noise cannot outweigh good frames that follow it
_MOST_CREDIT = 128  # bytes, so that a long banner cannot outweigh the noise that follows it
_PURE_SHARE, _SLOWEST_SPEED = 0.9, 0.2  # what is asked of a format that is easily imitated

_LEAD_OFF_LINES_TO_TRUST = 3
_PAUSE = 0.2  # seconds: numbers that came before a longer one belong to the sketch's start-up
_SECONDS_TO_CALL_SLOW = 4.0


class Candidate:
    """A decoder on trial. It keeps what it decodes, so that recognising a board loses nothing."""

    _least_share = _LEAST_SHARE

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.backlog: List[Tuple[float, Readings]] = []  # with the time of arrival
        self.samples = 0  # since its share of the bytes was last too small
        self._credit = 0.0

    @property
    def is_promising(self) -> bool:
        """Whether the newest bytes were largely good frames."""
        return self._credit > 0

    @property
    def is_proven(self) -> bool:
        """Whether it has read too many samples for chance."""
        rate = max(self.decoder.rates, default=0)
        return self.samples >= max(_SAMPLES_TO_TRUST, _SECONDS_TO_TRUST * rate)

    def slow_rate(self, must_vary: bool) -> Optional[float]:
        """The rate of a signal that comes too slowly ever to be proven, if there is one."""
        return None

    def feed(self, time: float, data: bytes) -> None:
        """Decode, and weigh the result."""
        before = self.decoder.accepted
        readings = self.decoder.feed(data)
        if len(readings.values):
            self.backlog.append((time, readings))
        gain = self.decoder.accepted - before - self._least_share * len(data)
        self._credit = min(self._credit + gain, _MOST_CREDIT)
        self.samples += len(readings.values)
        if self._credit <= 0:
            self._credit, self.samples = 0, 0


class _DoubtedCandidate(Candidate):
    """Its frames alone prove nothing. They must also fill the stream, at about the board's rate."""

    _least_share = _PURE_SHARE
    _since = -math.inf

    @property
    def is_promising(self) -> bool:
        return False

    def feed(self, time: float, data: bytes) -> None:
        if time - self._since > _SECONDS_TO_TRUST / _SLOWEST_SPEED and not self.is_proven:
            self._since, self.samples = time, 0
        super().feed(time, data)


class _TextCandidate(Candidate):
    """A sketch that waits for a network may print numbers too, but only a few a second."""

    decoder: TextDecoder

    def __init__(self, decoder: TextDecoder) -> None:
        super().__init__(decoder)
        self._line_times: Deque[float] = deque(maxlen=_SAMPLES_TO_TRUST)
        self._is_proven = False

    @property
    def is_proven(self) -> bool:
        return self._is_proven

    def slow_rate(self, must_vary: bool) -> Optional[float]:
        arrivals = [
            (time, each.values)
            for time, each in self.backlog
            if not np.isnan(each.values).any() and time < self.backlog[-1][0] - 1
        ]  # without the last second, in which the real samples may have begun
        if len(arrivals) < 8 or arrivals[-1][0] - arrivals[0][0] < _SECONDS_TO_CALL_SLOW:
            return None
        later = np.hstack([values for _, values in arrivals[1:]])
        steps = np.diff(later)
        # A count of attempts only rises, and a status code stays as it is.
        is_signal = min((steps > 0).sum(), (steps < 0).sum()) >= 3
        layout = self.decoder.layout
        if layout is None or layout.rank == OTHER_QUANTITY or (must_vary and not is_signal):
            return None
        return len(later) / (arrivals[-1][0] - arrivals[0][0])

    def feed(self, time: float, data: bytes) -> None:
        decoder, layout, kept = self.decoder, self.decoder.layout, len(self.backlog)
        super().feed(time, data)
        if self._is_proven:
            return
        if layout is not None and decoder.layout is not layout:
            del self.backlog[:kept]
        self._line_times.extend([time] * data.count(b"\n"))
        if decoder.lead_off_lines >= _LEAD_OFF_LINES_TO_TRUST and not decoder.unknown_phrase:
            self._is_proven = self.samples >= _LEAD_OFF_LINES_TO_TRUST
        elif self.samples >= _SAMPLES_TO_TRUST and time - self._line_times[0] < 1:
            run = self._unbroken_run()
            self._is_proven = sum(len(each.values) for _, each in run) >= _SAMPLES_TO_TRUST
            if self._is_proven:
                self.backlog = run

    def _unbroken_run(self) -> List[Tuple[float, Readings]]:
        start = len(self.backlog) - 1
        while start > 0 and self.backlog[start][0] - self.backlog[start - 1][0] < _PAUSE:
            start -= 1
        return self.backlog[start:]


def candidate_for(decoder: Decoder) -> Candidate:
    """Put a decoder on trial."""
    if isinstance(decoder, TextDecoder):
        return _TextCandidate(decoder)
    return _DoubtedCandidate(decoder) if decoder.is_easily_imitated else Candidate(decoder)


def first_proven(candidates: Sequence[Candidate], time: float, data: bytes) -> Optional[Candidate]:
    """Feed them all until one is proven. That one is given the rest of `data` too."""
    for start in range(0, len(data), _SLICE):
        for candidate in candidates:
            candidate.feed(time, data[start : start + _SLICE])
            if candidate.is_proven:
                candidate.feed(time, data[start + _SLICE :])
                return candidate
    return None
