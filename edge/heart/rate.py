"""What follows from the times of the beats: the heart rate, and how long the heart was silent."""

from collections import deque
from typing import Deque, Optional

from edge.heart.beats import Found, Heartbeat

LONG_PAUSE = 4.0  # seconds without a beat, after which there is neither a rhythm nor a rate
_RATE_SPAN = 8.0  # seconds that the heart rate is averaged over
_KEPT_BEATS = 48  # that span's, at the highest rate


class Pulse:
    """Follows one stream, a second at a time."""

    def __init__(self) -> None:
        self.silent_since = 0.0  # when the longest silence that reaches into this second began
        self.silence = 0.0  # and its length
        self.beats: Deque[Heartbeat] = deque(maxlen=_KEPT_BEATS)  # the latest, with none missing
        self.certain_until = 0.0
        self._heard: Optional[float] = None  # until a beat is seen, there may be no heart at all
        self._intervals, self._seconds = 0, 0.0

    def add(self, found: Found) -> None:
        """Take a second's new beats."""
        self.silence, self.certain_until = 0.0, found.certain_until
        for beat in found.beats:
            self._reach(beat.t)
            if self.beats:
                self._intervals += 1
                self._seconds += beat.t - self.beats[-1].t
            self._heard = max(beat.t, self._heard or 0.0)
            self.beats.append(beat)
        self._reach(found.certain_until)

    def lose_track(self, until: float) -> None:
        """Beats before `until` could not be seen: that time is neither silence nor an interval."""
        self.beats.clear()
        self.silence = 0.0
        if self._heard is not None:
            self._heard = max(until, self._heard)

    def rate(self) -> Optional[float]:
        """Beats a minute over the last few seconds, or None without two recent beats."""
        beats, oldest = self.beats, self.certain_until - _RATE_SPAN
        if len(beats) < 2 or self.certain_until - beats[-1].t >= LONG_PAUSE:
            return None
        first = next((at for at, beat in enumerate(beats) if beat.t > oldest), len(beats))
        first = min(first, len(beats) - 2)
        if len(beats) - first > 2:  # an even number of intervals, or bigeminy would swing the rate
            first += (len(beats) - 1 - first) % 2
        interval = (beats[-1].t - beats[first].t) / (len(beats) - 1 - first)
        return 60 / interval if interval < LONG_PAUSE else None

    def mean_rate(self) -> Optional[float]:
        """Beats a minute over all the time in which beats could be seen."""
        return 60 * self._intervals / self._seconds if self._intervals else None

    def _reach(self, t: float) -> None:
        if self._heard is not None and t - self._heard > self.silence:
            self.silent_since, self.silence = self._heard, t - self._heard
