"""Score detected beats against reference annotations, as ANSI/AAMI EC57 does."""

from typing import Any, Dict, Optional, Sequence, Tuple

import numpy as np

from edge.evaluation.labels import ratio
from edge.sources.files.annotations import BEAT_CLASSES, Annotations

MATCH_WINDOW = 0.15  # seconds
NONE = len(BEAT_CLASSES)  # the row of false beats, and the column of missed ones
# A true beat of these classes is no false alarm for the one that is scored.
_EXCUSED = {"V": "FQ", "S": "Q"}


def match_beats(true: np.ndarray, found: np.ndarray) -> Tuple[np.ndarray, np.ndarray]:
    """The pairs' indices in both sorted lists. Each beat is the other's nearest, and close."""
    if not len(true) or not len(found):
        return np.empty(0, int), np.empty(0, int)
    ours, theirs = (
        np.searchsorted((among[1:] + among[:-1]) / 2, times)
        for times, among in ((true, found), (found, true))
    )
    is_pair = (theirs[ours] == np.arange(len(true))) & (np.abs(found[ours] - true) <= MATCH_WINDOW)
    return np.flatnonzero(is_pair), ours[is_pair]


def beat_confusion(notes: Annotations, times: Sequence[float], labels: Sequence[str]) -> np.ndarray:
    """Counts by true class and by our label. Ventricular flutter and fibrillation are left out."""
    found = np.array(times, float)
    rows = np.array([BEAT_CLASSES.index(label) for label in notes.labels], int)
    columns = np.array([BEAT_CLASSES.index(label) for label in labels], int)
    true, matched = match_beats(notes.beats, found)
    called = np.full(len(rows), NONE)
    called[true] = columns[matched]
    is_false = ~np.isin(np.arange(len(found)), matched)
    for start, end in notes.fibrillation:
        is_false &= (found < start) | (found > end)
    confusion = np.zeros((NONE + 1, NONE + 1), int)
    np.add.at(confusion, (rows, called), 1)
    np.add.at(confusion[NONE], columns[is_false], 1)
    return confusion


def beat_figures(confusion: np.ndarray) -> Dict[str, Dict[str, Any]]:
    """The number of true beats, the sensitivity and the precision, for QRS detection, V and S."""
    detected = confusion[:NONE, :NONE].sum()
    figures = {"QRS": _figures(detected, confusion[:NONE].sum(), confusion[:, :NONE].sum())}
    for label, excused in _EXCUSED.items():
        at = BEAT_CLASSES.index(label)
        called = confusion[:, at].sum() - confusion[[*map(BEAT_CLASSES.index, excused)], at].sum()
        figures[label] = _figures(confusion[at, at], confusion[at].sum(), called)
    return figures


def _figures(hits: int, actual: int, called: int) -> Dict[str, Optional[float]]:
    return {
        "beats": int(actual),
        "sensitivity": ratio(hits, actual),
        "precision": ratio(hits, called),
    }
