"""The back end that defines the right answer: plain NumPy, written to be read beside the paper."""

import numpy as np

from edge.backends.streaming import StreamingBackend
from edge.models.graph import Conv, Layer, MaxPool


def convolve(images: np.ndarray, layer: Conv) -> np.ndarray:
    """Each tap of the kernel adds a weighted, shifted copy of the zero-padded images."""
    batch, _, height, width = images.shape
    maps, _, rows, columns = layer.weight.shape
    padded = np.pad(images, [(0, 0), (0, 0), (rows // 2,) * 2, (columns // 2,) * 2], "constant")
    total = np.zeros((batch, maps, height * width), np.float32)
    for row, column in np.ndindex(rows, columns):
        shifted = padded[:, :, row : row + height, column : column + width]
        total += layer.weight[:, :, row, column].copy() @ shifted.reshape(batch, -1, height * width)
    return (total + layer.bias[:, None]).reshape(batch, maps, height, width)


def max_pool(images: np.ndarray, layer: MaxPool) -> np.ndarray:
    """The maximum of each tile."""
    batch, maps, height, width = images.shape
    rows, columns = layer.size
    tiles = images.reshape(batch, maps, height // rows, rows, width // columns, columns)
    return tiles.max(axis=3).max(axis=-1)


def run_layer(values: np.ndarray, layer: Layer) -> np.ndarray:
    """One layer's output for a batch."""
    if isinstance(layer, MaxPool):
        return max_pool(values, layer)
    if isinstance(layer, Conv):
        values = convolve(values, layer)
    else:
        values = values.reshape(len(values), -1) @ layer.weight.T + layer.bias
    return np.maximum(values, 0) if layer.relu else values


def softmax(logits: np.ndarray) -> np.ndarray:
    """Probabilities along the last axis."""
    odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


class ReferenceBackend(StreamingBackend):
    """Runs anywhere that NumPy does."""

    name = "reference"

    def _forward(self, level: int, images: np.ndarray) -> np.ndarray:
        values = images
        for layer in self.model.networks[level - 1].layers:
            values = run_layer(values, layer)
        return softmax(values)
