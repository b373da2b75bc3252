"""What signal.cuh reads and writes: its settings, its tables, and the rows of a batch."""

from typing import List, Sequence

import numpy as np

from edge.backends.base import ModelUnsupported, result_size
from edge.backends.native.layout import round_up
from edge.backends.native.lowering import QUAD
from edge.models.rhythm import MOST_LEVELS, RhythmModel

SIGNAL_WORDS = 14 + MOST_LEVELS
_LARGEST_BASIS = 1 << 23  # window times bins


class Tables:
    """Gathers a kernel's constants in one array, after `header` words that are filled in last."""

    def __init__(self, header: int) -> None:
        self._parts: List[np.ndarray] = []
        self._words = 0
        self.add(np.zeros(header, np.int32))

    def add(self, values: np.ndarray) -> int:
        """Append `values` on a cache line of their own, and return their offset in words."""
        content = values.tobytes()
        self._parts.append(np.frombuffer(content + bytes(-len(content) % 128), np.int32))
        self._words += len(self._parts[-1])
        return self._words - len(self._parts[-1])

    def joined(self, header: Sequence[int]) -> np.ndarray:
        words = np.concatenate(self._parts)
        words[: len(header)] = header
        return words


def row_type(model: RhythmModel) -> np.dtype:
    """`struct Row`, with its samples."""
    return np.dtype([("stream", "i4"), ("age", "i4"), ("samples", "f4", (model.rate,))])


def state_size(model: RhythmModel, rings: int) -> int:
    """The floats of one stream's state, which starts with so many of the back end's own."""
    history = model.levels * model.window_seconds * len(model.outputs)
    return round_up(rings + 2 * model.stft.overlap + history, QUAD)


def signal_words(
    model: RhythmModel, tables: Tables, rings: int, logits: Sequence[int]
) -> List[int]:
    """`struct Signal`. The STFT's basis and the fusion's weights join `tables`."""
    stft = model.stft
    if stft.window * stft.bins > _LARGEST_BASIS:
        raise ModelUnsupported(
            f"The STFT of {model.name} is too large for the GPU: its window times its bins is over "
            f"{_LARGEST_BASIS:,}. Choose --backend native."
        )
    turns = np.outer(np.arange(stft.window), np.arange(stft.bins)) / stft.window
    basis = (stft.taper()[:, None] * np.exp(-2j * np.pi * turns)).astype(np.complex64)
    return [
        *(model.rate, stft.window, stft.hop, stft.bins, stft.phase),
        *(model.levels, len(model.outputs), model.features),
        *(tables.add(basis), tables.add(model.fusion_table())),
        *(rings, rings + 2 * stft.overlap, state_size(model, rings), result_size(model)),
        *logits,
        *[0] * (MOST_LEVELS - len(logits)),
    ]
