# cython: auto_pickle=True
"""What a stream's beats show: runs, bigeminy, trigeminy, pauses and the heart rate variability."""

import math
from typing import Dict, List, Optional, Tuple

from edge.analysis.ectopy import Ectopy
from edge.analysis.episode_log import EpisodeLog
from edge.analysis.rhythms import (
    ATRIAL_RUN,
    LONG_PAUSE,
    PAUSE,
    SINUS,
    UNREADABLE,
    VENTRICULAR_RUN,
    WITHOUT_PREMATURE,
)

_SHORTEST_ESCAPE = 1.0  # seconds between the beats of an escape rhythm, which is no run
_PAUSE, _LONG_PAUSE = PAUSE, LONG_PAUSE  # copies, which Cython makes into C numbers

# An interval beyond these multiples of the recent ones has a beat too many or too few.
_SHORTEST_NORMAL, _LONGEST_NORMAL = 0.6, 1.6
_RECENT_WEIGHT = 0.2
_FEWEST_DIFFERENCES = 5
_NN50 = 0.05  # seconds


class Variability:
    """The time-domain measures of the ESC and NASPE Task Force (1996), over sinus beats."""

    def __init__(self) -> None:
        self._usual = self._last = 0.0  # intervals; the last only if it was normal
        self._count = self._differences = self._large = 0
        self._sum = self._squares = self._difference_squares = 0.0

    def add(self, interval: float, is_normal: bool) -> None:
        """Take each interval in turn, and whether it lies between two normal beats."""
        usual, last, self._last = self._usual or interval, self._last, 0.0
        if interval < _PAUSE:
            self._usual = usual + _RECENT_WEIGHT * (interval - usual)
        if not (is_normal and _SHORTEST_NORMAL * usual < interval < _LONGEST_NORMAL * usual):
            return
        self._last, self._count = interval, self._count + 1
        self._sum += interval
        self._squares += interval * interval
        if last:
            self._differences += 1
            self._large += abs(interval - last) > _NN50
            self._difference_squares += (interval - last) * (interval - last)

    def measures(self) -> Dict[str, Optional[float]]:
        """SDNN and RMSSD in ms, and pNN50 in percent."""
        count, differences = self._count, self._differences
        if differences < _FEWEST_DIFFERENCES:
            return dict.fromkeys(("sdnn", "rmssd", "pnn50"))
        variance = max(self._squares - self._sum * self._sum / count, 0.0) / (count - 1)
        return {
            "sdnn": 1000 * math.sqrt(variance),
            "rmssd": 1000 * math.sqrt(self._difference_squares / differences),
            "pnn50": 100.0 * self._large / differences,
        }


class Patterns:
    """Takes each beat once its rhythm is settled, and gives `log` each pattern whole."""

    def __init__(self, log: EpisodeLog) -> None:
        self._log, self.variability = log, Variability()
        self._beats, self._intervals, self._seconds = 0, 0, 0.0
        self._last = self._last_middle = -math.inf
        self._was_normal = False
        self._ventricular = Ectopy(VENTRICULAR_RUN, log, log)
        self._atrial = Ectopy(ATRIAL_RUN, log)
        self._pause_start = self._pause_end = 0.0
        self._is_pause_sure = False
        self._pauses: List[Tuple[float, float]] = []  # that have ended, until the rhythm is settled

    def counted(self) -> Tuple[int, int, float]:
        """The beats so far, the intervals between them that are known, and their sum."""
        return self._beats, self._intervals, self._seconds

    def add(self, t: float, middle: float, label: str, follows_break: bool, kind: str) -> None:
        """The beat at `t`, with the `middle` of its QRS, in this kind of rhythm."""
        interval = t - self._last
        is_joined = not follows_break and kind != UNREADABLE and interval < _LONG_PAUSE
        if is_joined:
            self._intervals, self._seconds = self._intervals + 1, self._seconds + interval
        else:
            self._interrupt()
        is_run = kind != "vf" and (kind != "block-3" or interval <= _SHORTEST_ESCAPE)
        self._ventricular.add(t, is_run and label in ("V", "F"))  # as EC57 counts runs
        self._atrial.add(t, label == "S" and kind not in WITHOUT_PREMATURE)
        is_normal = label == "N" and kind == SINUS
        is_nn = is_normal and self._was_normal and is_joined and interval < _PAUSE
        self.variability.add(middle - self._last_middle, is_nn)
        self._last, self._last_middle, self._was_normal = t, middle, is_normal
        self._beats += 1

    def note_silence(self, since: float, seconds: float, is_sure: bool) -> None:
        """Take each second's longest silence. It is a pause if it `is_sure` in any second."""
        if since != self._pause_start or seconds < _PAUSE:
            self._end_pause()
        if seconds >= _PAUSE:
            self._pause_start, self._pause_end = since, since + seconds
            self._is_pause_sure = self._is_pause_sure or is_sure

    def is_still(self, t: float, in_vf: bool) -> bool:
        """Take each settled second's middle. VF has no short pause, and a long one ends it."""
        pauses = self._pauses
        while pauses and pauses[0][0] < t:
            start, end = pauses[0]
            if t < end and (end - start >= _LONG_PAUSE or not in_vf):
                return True
            del pauses[0]
            if t >= end:
                self._log.add("pause", start, end, None, 0)
        return self._is_pause_sure and self._pause_start < t

    def finish(self, seconds: float) -> None:
        """End the stream, which was so long."""
        self._pause_end = min(self._pause_end, seconds)
        self._interrupt()
        self._end_pause()
        self.is_still(math.inf, False)

    def _interrupt(self) -> None:
        self._ventricular.interrupt()
        self._atrial.interrupt()

    def _end_pause(self) -> None:
        if self._is_pause_sure:
            self._is_pause_sure = False
            self._pauses.append((self._pause_start, self._pause_end))
