"""Keep a sketch's samples on an even grid, and its lead-off as long as it really was."""

import numpy as np

_JITTER = 0.1  # seconds by which bytes may be late without any fault


class Retimer:
    """Interpolates onto an even grid. While every step is 1, the samples pass unchanged."""

    def __init__(self) -> None:
        self._position = -1.0  # of the last sample in, counted from the next one out
        self._row = np.array([np.nan])

    def push(self, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """`steps` gives each row's distance from the one before, in grid intervals."""
        if not len(values):
            return values
        positions = self._position + np.concatenate(([0], np.cumsum(steps)))
        known = np.concatenate(([np.where(np.isnan(self._row), values[0], self._row)], values))
        grid = np.arange(np.floor(positions[-1]) + 1)
        self._position, self._row = positions[-1] - len(grid), values[-1]
        after = np.searchsorted(positions, grid)
        between = np.transpose([np.interp(grid, positions, lead) for lead in known.T])
        # Beside a missing sample there is nothing to interpolate with.
        return np.where(np.isnan(between), known[after], between)


class LeadOffTimer:
    """Times lead-off by the host's clock, since a sketch may then skip its delay or add one.

    While the lines come at the samples' pace, each is one missing sample and nothing changes.
    """

    def __init__(self, rate: float) -> None:
        self.is_off = False  # whether the newest sample is missing
        self._rate = rate
        self._owed = 0.0  # samples, by the clock

    def reset(self) -> None:
        """Forget the present lead-off."""
        self.is_off, self._owed = False, 0.0

    def push(self, values: np.ndarray, elapsed: float) -> np.ndarray:
        """`values`, which came `elapsed` seconds after the last, with more or fewer NaN."""
        missing = np.flatnonzero(np.isnan(values).all(axis=1))
        if not self.is_off and not len(missing):
            self._owed = 0.0
            return values
        was_off = self.is_off
        self.is_off = bool(np.isnan(values[-1]).all()) if len(values) else was_off
        self._owed += elapsed * self._rate - len(values)
        if self._owed > _JITTER * self._rate:
            added = np.full((int(self._owed), values.shape[1]), np.nan)
            self._owed -= len(added)
            return np.insert(values, 0 if was_off else missing[0], added, axis=0)
        if self._owed < -_JITTER * self._rate:
            dropped = missing[0 if was_off else 1 :][: int(-self._owed)]
            self._owed += len(dropped)
            return np.delete(values, dropped, axis=0)
        return values
