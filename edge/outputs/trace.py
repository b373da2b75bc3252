"""Draw a signal in text."""

from typing import List

import numpy as np

_BRAILLE = 0x2800
_DOT_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])


def draw_trace(samples: np.ndarray, width: int, height: int, braille: bool) -> List[str]:
    """`height` rows of `width` characters, scaled to fit. Missing samples stay blank."""
    if not braille:
        return ["".join(row) for row in np.where(_dots(samples, width, height), "|", " ")]
    dots = _dots(samples, 2 * width, 4 * height).reshape(height, 4, width, 2)
    cells = (dots * _DOT_BITS[:, None, :]).sum(axis=(1, 3))
    return ["".join(chr(_BRAILLE + cell) if cell else " " for cell in row) for row in cells]


def _dots(samples: np.ndarray, columns: int, rows: int) -> np.ndarray:
    """Each column spans all that its samples reach, so that no narrow peak is lost."""
    present = np.isfinite(samples)
    if not present.any():
        return np.zeros((rows, columns), bool)
    low, high = samples[present].min(), samples[present].max()
    depth = (high - samples) / (high - low) if high > low else np.full(len(samples), 0.5)
    depth = np.round(depth * (rows - 1))
    starts = np.arange(columns) * len(samples) // columns
    # Reaching back by one sample joins each column to its neighbour.
    joined = np.stack((depth, np.concatenate((depth[:1], depth[:-1]))))
    top = np.fmin.reduceat(np.where(present, np.fmin(*joined), rows), starts)
    bottom = np.fmax.reduceat(np.where(present, np.fmax(*joined), -1), starts)
    row = np.arange(rows)[:, None]
    return (row >= top) & (row <= bottom)
