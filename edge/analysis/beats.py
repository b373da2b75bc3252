"""Beats, and what follows from their times: the heart rate, and how long the heart was silent."""

from typing import List, Optional, Tuple

from edge.analysis.front_end import Second
from edge.analysis.rhythms import LONG_PAUSE

_RATE_SPAN = 8.0  # seconds that the heart rate is averaged over
_KEPT_BEATS = 48  # that span's, at the highest rate
_LONG_PAUSE = LONG_PAUSE  # a copy, which Cython makes into a C number

BareWave = Tuple[str, float, float]  # the fields of a `Wave`, which is slow to make and to read


class Heartbeat:
    """The beat whose R peak is at `t` seconds."""

    def __init__(self, t: float, label: str = "", bundle_block: float = 0.0) -> None:
        self.t = t
        self.label = label  # N, S, V, F or Q, if it is known
        self.is_ventricular = label in ("V", "F")
        self.bundle_block = bundle_block  # the probability that a bundle branch is blocked


def time_of(beat: Heartbeat) -> float:
    """`beat.t`, which Cython would look up by its name on an item of a list."""
    return beat.t


class Detection:
    """The beats and waves that became certain in one second."""

    def __init__(self, beats: List[Heartbeat], waves: List[BareWave], certain_until: float) -> None:
        self.beats, self.waves = beats, waves
        self.certain_until = certain_until  # no later second will bring a beat from before this


class BeatDetector:
    """Finds the beats of one stream. One that `takes_artefact` finds false ones in any noise."""

    def __init__(self, takes_artefact: bool) -> None:
        self.takes_artefact = takes_artefact
        self.is_open = True  # false while its own gate sees no ECG

    def detect(self, second: Second) -> Detection:
        """Take each second in turn, once it is scored."""
        raise NotImplementedError


class Pulse:
    """Follows one stream, a second at a time."""

    def __init__(self) -> None:
        self.silent_since = 0.0  # when the longest silence that reaches into this second began
        self.silence = 0.0  # and its length
        self.beats: List[Heartbeat] = []  # the latest, with none missing
        self.certain_until = 0.0
        self._has_heard = False  # until a beat is seen, there may be no heart at all
        self._heard = 0.0
        self._intervals, self._seconds = 0, 0.0

    def add(self, beats: List[Heartbeat], certain_until: float) -> None:
        """Take a second's new beats."""
        self.silence, self.certain_until = 0.0, certain_until
        for beat in beats:
            self._reach(beat.t)
            if self.beats:
                self._intervals += 1
                self._seconds += beat.t - time_of(self.beats[-1])
            self._has_heard, self._heard = True, max(beat.t, self._heard)
            self.beats.append(beat)
        while len(self.beats) > _KEPT_BEATS:
            self.beats.pop(0)
        self._reach(certain_until)

    def lose_track(self, until: float) -> None:
        """Beats before `until` could not be seen: that time is neither silence nor an interval."""
        self.beats = []
        self.silence = 0.0
        if self._has_heard:
            self._heard = max(until, self._heard)

    def silence_with(self, beats: List[Heartbeat], certain_until: float) -> float:
        """How long the present silence will have lasted, once these are added."""
        until = time_of(beats[0]) if beats else certain_until
        return until - self._heard if self._has_heard else 0.0

    def expect_beats(self, since: float) -> None:
        """Something else has shown that there is a heart, so a lack of beats is a silence."""
        if not self._has_heard:
            self._has_heard, self._heard = True, since

    def rate(self) -> Optional[float]:
        """Beats a minute over the last few seconds, or None without two recent beats."""
        beats, oldest = self.beats, self.certain_until - _RATE_SPAN
        if len(beats) < 2 or self.certain_until - time_of(beats[-1]) >= _LONG_PAUSE:
            return None
        first = len(beats) - 2
        while first and time_of(beats[first - 1]) > oldest:
            first -= 1
        if len(beats) - first > 2:  # an even number of intervals, or bigeminy would swing the rate
            first += (len(beats) - 1 - first) % 2
        interval = (time_of(beats[-1]) - time_of(beats[first])) / (len(beats) - 1 - first)
        return 60 / interval if interval < _LONG_PAUSE else None

    def mean_rate(self) -> Optional[float]:
        """Beats a minute over all the time in which beats could be seen."""
        return 60 * self._intervals / self._seconds if self._intervals else None

    def _reach(self, t: float) -> None:
        if self._has_heard and t - self._heard > self.silence:
            self.silent_since, self.silence = self._heard, t - self._heard
