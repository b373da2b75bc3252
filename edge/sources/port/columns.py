"""Choose the ECG among the columns that a sketch prints, when no label names it."""

from typing import List, Optional, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.events import Status
from edge.sources.boards.text import TextDecoder
from edge.sources.ecg_likeness import SHORTEST_SECONDS, pick_ecg

# In seconds of samples.
_FIRST_TRY, _LAST_TRY = 4, 12
_ROWS_TO_SEE_TIME = 32


class ColumnChooser:
    """Looks at the decoder's undecided rows once a second, until it can tell."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._next_try = 0

    def settle(
        self, decoder: TextDecoder, rate: float, has_stopped: bool, t: float
    ) -> Optional[Tuple[np.ndarray, Optional[Status]]]:
        """The values of those rows and what to tell the user, or None if more rows are needed.

        Rows that lead-off or silence leave too few to judge are given up as missing.
        """
        assert decoder.layout is not None
        seconds = len(decoder.undecided) / rate
        if seconds < self._next_try and not has_stopped:
            return None
        table = np.nan_to_num(np.array(decoder.undecided))
        table = table[table.any(axis=1)]  # a row of zeros is lead-off too
        is_last = has_stopped or seconds >= _LAST_TRY or not len(table)
        self._next_try = 0 if is_last else int(seconds) + 1
        choice = _choose(table, decoder.layout.candidates, rate, is_last)
        names = decoder.layout.names
        if choice is not None:
            column, why, is_doubtful = choice
            name = f" ({names[column]!r})" if names[column] else ""
            message = (
                f"Reading column {column + 1} of {len(names)}{name}, which {why}. "
                "--channel chooses another."
            )
            self._next_try = 0
            return decoder.choose_column(column), Status(t, "lead", message, is_doubtful)
        if not is_last:
            return None
        if len(table) >= (SHORTEST_SECONDS if has_stopped else _LAST_TRY / 2) * rate:
            raise EdgeError(self._question(table, names))
        missing, decoder.undecided = np.full(len(decoder.undecided), np.nan), []
        return missing, None

    def _question(self, table: np.ndarray, names: List[str]) -> str:
        ranges = "; ".join(
            f"{index + 1}{f' ({name!r})' if name else ''} runs from {low:g} to {high:g}"
            for index, (name, low, high) in enumerate(zip(names, table.min(0), table.max(0)))
        )
        return (
            f"{self._name} sends {len(names)} columns, and none looks like an ECG: {ranges}. "
            f"Check the electrodes, or name the column with --channel 1 to {len(names)}."
        )


def _choose(
    table: np.ndarray, candidates: List[int], rate: float, is_last: bool
) -> Optional[Tuple[int, str, bool]]:
    """The column, the reason, and whether it is in doubt."""
    if len(table) < _ROWS_TO_SEE_TIME:
        return None
    signals = [index for index in candidates if not _is_time(table[:, index])]
    if len(signals) == 1 and (is_last or len(table) >= rate):
        return signals[0], "is the only one that can be a signal", False
    if is_last or len(table) >= _FIRST_TRY * rate:
        picked = pick_ecg([table[:, index] for index in signals], rate)
        if picked is not None:
            return signals[picked], "looks like an ECG", False
    changing = [index for index in signals if np.diff(table[:, index]).astype(bool).mean() > 0.05]
    if is_last and len(changing) == 1:
        return changing[0], "does not look like an ECG, but alone keeps changing", True
    return None


def _is_time(values: np.ndarray) -> bool:
    """Whether it rises steadily, as `millis()` or a sample number does, but for wrapping round."""
    steps = np.diff(values)
    rises = (steps > 0).sum()
    return bool(rises > 0.2 * len(steps) and (steps < 0).sum() <= 0.02 * rises)
