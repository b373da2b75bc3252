# cython: auto_pickle=True
"""The patterns of one kind of ectopic beat: couplets, runs, bigeminy and trigeminy."""

import math
from typing import Optional

from edge.analysis.episode_log import EpisodeLog

_SHORTEST_RUN = _SHORTEST_SERIES = 3  # ectopic beats
_SERIES = {1: "bigeminy", 2: "trigeminy"}  # by the beats between the ectopic ones
_LONGEST_INTERVAL = 3.0  # seconds: a longer one ends every pattern


class Ectopy:
    """Counts each pattern once it has ended, and gives it whole to its log, if it has one."""

    def __init__(
        self, run_name: str, runs: Optional[EpisodeLog] = None, series: Optional[EpisodeLog] = None
    ) -> None:
        self.couplets = self.runs = self.bigeminy = 0
        self._run_name, self._run_log, self._series_log = run_name, runs, series
        self._last = -math.inf
        self._run, self._run_start = 0, 0.0  # ectopic beats in a row
        self._between = self._spacing = 0  # other beats since a single one, and within its series
        self._series, self._series_start, self._series_end = 0, 0.0, 0.0

    def add(self, t: float, is_ectopic: bool) -> None:
        """Take every beat in turn."""
        if t - self._last > _LONGEST_INTERVAL:
            self.interrupt()
        if is_ectopic:
            if not self._run:
                self._run_start = t
            self._run += 1
        else:
            self._end_run()
            self._between += 1
        self._last = t

    def interrupt(self) -> None:
        """End every pattern, since the next beat may be missed."""
        self._end_run()
        self._end_series()

    def _end_run(self) -> None:
        count, self._run = self._run, 0
        if count == 1:
            self._add_single(self._last)
        elif count >= _SHORTEST_RUN:
            self.runs += 1
            _log(self._run_log, self._run_name, self._run_start, self._last, count)
        elif count:
            self.couplets += 1
        if count > 1:
            self._end_series()

    def _add_single(self, t: float) -> None:
        """An ectopic beat between others goes on with a series, or starts one."""
        if self._series > 1 and self._between != self._spacing:
            self._end_series()
            self._series, self._series_start = 1, self._series_end
        if not self._series:
            self._series_start = t
        self._series, self._series_end = self._series + 1, t
        self._spacing, self._between = self._between, 0

    def _end_series(self) -> None:
        count, self._series = self._series, 0
        if count >= _SHORTEST_SERIES and self._spacing in _SERIES:
            self.bigeminy += self._spacing == 1
            name, beats = _SERIES[self._spacing], 1 + (count - 1) * (self._spacing + 1)
            _log(self._series_log, name, self._series_start, self._series_end, beats)


def _log(log: Optional[EpisodeLog], name: str, first: float, last: float, beats: int) -> None:
    if log is not None:
        log.add(name, first, last, 60 * (beats - 1) / (last - first), beats)
