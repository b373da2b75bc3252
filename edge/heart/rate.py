"""What follows from the times of the beats: the heart rate, and how long the heart was silent."""

from collections import deque
from typing import Deque, List, Optional

LONG_PAUSE = 4.0  # seconds without a beat, after which there is neither a rhythm nor a rate
_RATE_SPAN = 8.0  # seconds that the heart rate is averaged over


class Pulse:
    """Follows one stream, a second at a time."""

    def __init__(self) -> None:
        self.silent_since = 0.0  # when the longest silence that reaches into this second began
        self.silence = 0.0  # and its length
        self._heard = 0.0
        self._times: Deque[float] = deque()

    def add(self, beats: List[float], certain_until: float) -> None:
        """Take a second's new beats. No other will be found before `certain_until`."""
        times, self.silence = self._times, 0.0
        for beat in beats:
            self._reach(beat)
            self._heard = max(beat, self._heard)
            times.append(beat)
        self._reach(certain_until)
        while len(times) > 2 and times[0] <= certain_until - _RATE_SPAN:
            times.popleft()

    def excuse(self, until: float) -> None:
        """Count no silence before `until`, as beats could not have been seen."""
        self._heard, self.silence = until, 0.0

    def forget_rate(self) -> None:
        """Start the heart rate afresh."""
        self._times.clear()

    def rate(self) -> Optional[float]:
        """Beats a minute over the last few seconds, or None without two recent beats."""
        times = self._times
        if len(times) < 2:
            return None
        return 60 * (len(times) - 1) / (times[-1] - times[0])

    def _reach(self, t: float) -> None:
        if t - self._heard > self.silence:
            self.silent_since, self.silence = self._heard, t - self._heard
        if self._times and t - self._times[-1] >= LONG_PAUSE:
            self._times.clear()
