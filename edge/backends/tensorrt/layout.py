"""The device memory of cuda/pipeline.cu, and how its kernels are launched."""

from itertools import accumulate
from typing import Dict, List, NamedTuple, Sequence, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.models.model import MOST_LEVELS, Model

LONGEST_WINDOW = 4096
_ALIGNMENT = 64  # floats: TensorRT wants each tensor to start on 256 bytes


class Kernel(NamedTuple):
    """How many threads a block has, and the buffers that are its arguments."""

    threads: int
    buffers: Tuple[str, ...]


KERNELS = {
    "stft": Kernel(64, ("layout", "rows", "tables", "tails", "rings")),
    "cut": Kernel(128, ("layout", "rows", "rings", "images")),
    "fuse": Kernel(32, ("layout", "rows", "scores", "weights", "histories", "results")),
}


class Layout:
    """Every buffer for `streams` streams of a model. All of them hold 4-byte words."""

    def __init__(self, model: Model, streams: int) -> None:
        stft, levels, classes = model.stft, model.levels, len(model.classes)
        if stft.window > LONGEST_WINDOW:
            raise EdgeError(
                f"The tensorrt back end takes STFT windows of up to {LONGEST_WINDOW} samples, and "
                f"this model's is {stft.window}. Choose another --backend."
            )
        self._columns = model.columns_per_second
        self.row = np.dtype([("stream", "i4"), ("age", "i4"), ("samples", "f4", (model.rate,))])
        self.result_shape = (1 + levels, classes)
        pixels = [int(np.prod(network.input_shape)) for network in model.networks]
        *self.images, image_words = _offsets([streams * each for each in pixels])
        *self.scores, score_words = _offsets([streams * classes] * levels)
        sizes, unused = [model.rate, stft.window, stft.hop, stft.bins], [0] * (MOST_LEVELS - levels)
        angles = 2 * np.pi * np.arange(stft.window) / stft.window
        self.constants: Dict[str, np.ndarray] = {
            "layout": np.array(
                [*sizes, levels, classes, *self.images, *unused, *self.scores, *unused], np.int32
            ),
            "tables": np.array([stft.taper(), np.cos(angles), np.sin(angles)], np.float32),
            "weights": np.ascontiguousarray(model.fusion_table(), np.float32),
        }
        self.words = {
            **{name: values.size for name, values in self.constants.items()},
            "rows": streams * self.row.itemsize // 4,
            "tails": max(streams * 2 * stft.overlap, 1),  # CUDA refuses to allocate nothing
            "rings": streams * pixels[-1],
            "images": image_words,
            "scores": score_words,
            "histories": streams * levels * model.window_seconds * classes,
            "results": streams * (1 + levels) * classes,
        }

    def grids(self, rows: int, levels: int) -> Dict[str, Tuple[int, int]]:
        """Each kernel's blocks, for a batch whose oldest stream fills `levels` levels."""
        return {"stft": (self._columns, rows), "cut": (levels, rows), "fuse": (rows, 1)}


def _offsets(sizes: Sequence[int]) -> List[int]:
    """Where each part starts, and then where the last one ends."""
    return [0, *accumulate(size + -size % _ALIGNMENT for size in sizes)]
