"""The device memory of cuda/pipeline.cu, and how its kernels are launched."""

from itertools import accumulate
from typing import Dict, List, NamedTuple, Sequence, Tuple

import numpy as np

from edge.backends.base import result_size
from edge.errors import EdgeError
from edge.models.rhythm import MOST_LEVELS, TRUNK, RhythmModel, level_seconds

LONGEST_WINDOW = 4096
_ALIGNMENT = 64  # floats: TensorRT wants each tensor to start on 256 bytes


class Launch(NamedTuple):
    """A kernel, how many threads a block has, and the buffers that are its arguments."""

    kernel: str
    threads: int
    buffers: Tuple[str, ...]


LAUNCHES = {
    "stft": Launch("stft", 64, ("layout", "rows", "tables", "tails", "columns")),
    "cut columns": Launch("cut", 128, ("layout", "rows", "column_cuts", "columns", "inputs")),
    "keep": Launch("keep", 128, ("layout", "rows", "outputs", "features")),
    "cut features": Launch("cut", 128, ("layout", "rows", "feature_cuts", "features", "inputs")),
    "fuse": Launch("fuse", 32, ("layout", "rows", "outputs", "weights", "histories", "results")),
}


class Layout:
    """Every buffer for `streams` streams of a model. All of them hold 4-byte words."""

    def __init__(self, model: RhythmModel, streams: int) -> None:
        stft, levels, outputs, parts = model.stft, model.levels, len(model.outputs), model.parts
        if stft.window > LONGEST_WINDOW:
            raise EdgeError(
                f"The tensorrt back end takes STFT windows of up to {LONGEST_WINDOW} samples, and "
                f"this model's is {stft.window}. Choose another --backend."
            )
        self._model, columns = model, model.columns_per_second
        self.row = np.dtype([("stream", "i4"), ("age", "i4"), ("samples", "f4", (model.rate,))])
        pixels = [int(np.prod(network.input_shape)) for network in parts.values()]
        *starts, input_words = _offsets([streams * each for each in pixels])
        self.inputs = dict(zip(parts, starts))  # where each part's batch starts
        *starts, output_words = _offsets([streams * each.output_size() for each in parts.values()])
        self.outputs = dict(zip(parts, starts))  # a trunk's are first, as the kernels assume

        by_level, values = range(1, levels + 1), int(np.prod(stft.column_shape))
        on_columns = by_level if model.trunk is None else [TRUNK]
        ring_seconds = -(-parts[on_columns[-1]].input_shape[-1] // columns)
        sizes = [model.rate, stft.window, stft.hop, stft.bins, stft.phase, ring_seconds]
        sizes += [levels, outputs, model.features]
        scores = [self.outputs.get(level, 0) for level in range(1, MOST_LEVELS + 1)]
        angles = 2 * np.pi * np.arange(stft.window) / stft.window
        self.constants: Dict[str, np.ndarray] = {
            "layout": np.array([*sizes, *scores], np.int32),
            "column_cuts": self._cuts(on_columns, values, columns, ring_seconds),
            "feature_cuts": self._cuts(by_level, model.features, 1, model.window_seconds),
            "tables": np.array([stft.taper(), np.cos(angles), np.sin(angles)], np.float32),
            "weights": np.ascontiguousarray(model.fusion_table(), np.float32),
        }
        words = {
            **{name: values.size for name, values in self.constants.items()},
            "rows": streams * self.row.itemsize // 4,
            "tails": streams * 2 * stft.overlap,
            "columns": streams * values * ring_seconds * columns,
            "features": streams * model.features * model.window_seconds,
            "inputs": input_words,
            "outputs": output_words,
            "histories": streams * levels * model.window_seconds * outputs,
            "results": streams * result_size(model),
        }
        # CUDA refuses to allocate nothing.
        self.words = {name: max(size, 1) for name, size in words.items()}

    def grids(self, rows: int, levels: int) -> Dict[str, Tuple[int, int]]:
        """Each launch's blocks, for a batch whose oldest stream fills `levels` levels."""
        return {
            "stft": (self._model.columns_per_second, rows),
            "cut columns": (levels if self._model.trunk is None else 1, rows),
            "keep": (rows, 1),
            "cut features": (levels, rows),
            "fuse": (rows, 1),
        }

    def _cuts(self, parts: Sequence[int], values: int, columns: int, seconds: int) -> np.ndarray:
        """A `struct Cut` for each part that reads a ring of this shape."""
        cuts = []
        for part in parts:
            width = self._model.parts[part].input_shape[-1]
            least_age = 1 if part == TRUNK else level_seconds(part)
            cuts.append((values, columns, seconds, width, least_age, self.inputs[part]))
        return np.array(cuts, np.int32)


def _offsets(sizes: Sequence[int]) -> List[int]:
    """Where each part starts, and then where the last one ends."""
    return [0, *accumulate(size + -size % _ALIGNMENT for size in sizes)]
