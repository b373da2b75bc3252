"""Try every decoder on the same bytes, and see which makes sense of them."""

from typing import List, Optional, Sequence, Tuple

from edge.sources.boards.base import Decoder, Readings

_SAMPLES_TO_TRUST = 16
_SECONDS_TO_TRUST = 0.05  # fast boards have short frames, which noise imitates more easily
_LEAST_SHARE = 0.25  # of the bytes, that good frames must make up
_SLICE = 256  # bytes judged at a time, so that noise cannot outweigh good frames that follow it


class Candidate:
    """A decoder on trial. It keeps what it decodes, so that recognising a board loses nothing."""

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

    def feed(self, time: float, data: bytes) -> None:
        """Decode, and weigh the result."""
        before = self.decoder.accepted
        readings = self.decoder.feed(data)
        if len(readings.values):
            self.backlog.append((time, readings))
        self._credit += self.decoder.accepted - before - _LEAST_SHARE * len(data)
        self.samples += len(readings.values)
        if self._credit <= 0:
            self._credit, self.samples = 0, 0


def first_proven(candidates: Sequence[Candidate], time: float, data: bytes) -> Optional[Candidate]:
    """Feed them all until one is proven. That one is given the rest of `data` too."""
    for start in range(0, len(data), _SLICE):
        for candidate in candidates:
            candidate.feed(time, data[start : start + _SLICE])
            if candidate.is_proven:
                candidate.feed(time, data[start + _SLICE :])
                return candidate
    return None
