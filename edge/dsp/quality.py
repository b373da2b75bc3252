"""Decide whether a second holds a signal at all, and bridge small holes in one that does."""

from typing import Optional

import numpy as np

from edge.dsp.framing import Second
from edge.events import FLAT_LINE, GAP, LEAD_OFF

_LONGEST_BRIDGE = 0.05  # seconds: a longer hole could hide a whole QRS complex
_MOST_MISSING = 0.2  # of a second
_LARGEST_VALUE = 1e100  # beyond any unit of voltage, yet far from overflowing a filter
_DITHER_STEPS = 2.5  # an idle converter toggles between up to three codes


class SignalCheck:
    """Screens the seconds of one stream, in order. It needs no unit: every test is a ratio."""

    def __init__(self, rate: float) -> None:
        self.bridged = 0
        self._rate = rate
        self._hole = 0  # missing samples at the end of the last second
        self._constant = 0  # equal samples there
        self._last_value = np.nan
        self._was_lively = False

    def screen(self, second: Second) -> Optional[str]:
        """Return why the second is unusable, or None. Short holes are bridged in place."""
        present = np.abs(second.samples) < _LARGEST_VALUE
        if present.all() and not second.lead_off:
            self._hole = 0
        elif second.lead_off or not self._bridge(second.samples, present):
            self._constant, self._last_value, self._was_lively = 0, np.nan, False
            return LEAD_OFF if second.lead_off else GAP
        return FLAT_LINE if self._is_flat(second.samples) else None

    def _bridge(self, samples: np.ndarray, present: np.ndarray) -> bool:
        known = np.flatnonzero(present)
        holes = np.diff(np.concatenate(([-1 - self._hole], known, [len(samples)]))) - 1
        self._hole = int(holes[-1])
        # A hole that ended with the last second has been judged already.
        longest = holes[1:].max() if present[0] else holes.max()
        if longest > _LONGEST_BRIDGE * self._rate or present.mean() < 1 - _MOST_MISSING:
            return False
        samples[~present] = np.interp(np.flatnonzero(~present), known, samples[known])
        self.bridged += len(samples) - len(known)
        return True

    def _is_flat(self, samples: np.ndarray) -> bool:
        steps = np.abs(samples[1:] - samples[:-1])
        changes = np.flatnonzero(steps)
        carried = self._constant if samples[0] == self._last_value else 0
        self._last_value = samples[-1]
        if not len(changes):
            self._constant, self._was_lively = carried + len(samples), False
            return True
        self._constant = len(samples) - 1 - int(changes[-1])
        # The second in which a flat line ends goes too: the step back to the signal is no ECG.
        ends_flat_line = carried + changes[0] + 1 >= self._rate
        lively = samples.max() - samples.min() > _DITHER_STEPS * steps[changes].min()
        # On a coarse converter one second between slow beats may be as quiet as dither.
        flat = ends_flat_line or not (lively or self._was_lively)
        self._was_lively = lively and not flat
        return bool(flat)
