"""The back end that defines the right answer: plain NumPy, written to be read beside the paper."""

import threading
from functools import lru_cache
from typing import Any, List

import numpy as np

from edge.backends.base import Runner
from edge.backends.streaming import StreamingBackend
from edge.models.graph import JOINS, Affine, Conv, Dense, Layer, MaxPool, Network, Pool, SlidingPool
from edge.models.joins import Add, Append, Concat, Reshape, Slice

_BLAS_LOCK = threading.Lock()  # its limit is the whole process's, and must be put back


def convolve(images: np.ndarray, layer: Conv) -> np.ndarray:
    """Each tap of the kernel adds a weighted, shifted copy of the zero-padded images."""
    batch = len(images)
    channels, height, width = layer.output_shape(images.shape[1:])
    rows, columns = layer.weight.shape[2:]
    margins = [(0, 0), (0, 0), (rows // 2,) * 2, layer.margins]
    padded = np.pad(images, margins, "constant") if np.any(margins) else images
    total = np.zeros((batch, channels, height * width), np.float32)
    for row, column in np.ndindex(rows, columns):
        start = column * layer.dilation
        shifted = padded[:, :, row : row + height, start :: layer.stride][..., :width]
        total += layer.weight[:, :, row, column].copy() @ shifted.reshape(batch, -1, height * width)
    return (total + layer.bias[:, None]).reshape(batch, channels, height, width)


def pool(images: np.ndarray, layer: Pool) -> np.ndarray:
    """The maximum or the mean of each tile."""
    batch, channels, height, width = images.shape
    rows, columns = layer.size
    images = images[..., width % columns :]
    tiles = images.reshape(batch, channels, height // rows, rows, width // columns, columns)
    return tiles.max(axis=3).max(axis=-1) if isinstance(layer, MaxPool) else tiles.mean(axis=(3, 5))


def slide(images: np.ndarray, layer: SlidingPool) -> np.ndarray:
    """The maximum or the mean of each window."""
    width = layer.output_shape(images.shape[1:])[2]
    under = np.arange(width)[:, None] * layer.stride + np.arange(layer.taps) - layer.padding[0]
    windows = images.take(under, axis=-1, mode="clip")  # a repeated column changes no maximum
    if not layer.mean:
        return windows.max(axis=-1)
    inside = ((under >= 0) & (under < images.shape[-1])).astype(np.float32)
    counts = layer.taps if layer.counts_padding else inside.sum(axis=-1)
    return (windows * inside).sum(axis=-1) / counts


def join(layer: Layer, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two images as one."""
    if isinstance(layer, Append):
        return np.concatenate((first, second), axis=-1)
    width = min(first.shape[-1], second.shape[-1])
    first, second = first[..., -width:], second[..., -width:]
    if isinstance(layer, Concat):
        return np.concatenate((first, second), axis=1)
    return first + second if isinstance(layer, Add) else first * second


def run_layer(layer: Layer, values: np.ndarray, *second: np.ndarray) -> np.ndarray:
    """One layer's output for a batch."""
    if isinstance(layer, Conv):
        values = convolve(values, layer)
    elif isinstance(layer, Dense):
        values = values.reshape(len(values), -1) @ layer.weight.T + layer.bias
    elif isinstance(layer, JOINS):
        values = join(layer, values, *second)
    elif isinstance(layer, Pool):
        values = pool(values, layer)
    elif isinstance(layer, SlidingPool):
        values = slide(values, layer)
    elif isinstance(layer, Affine):
        values = (values.swapaxes(1, -1) * layer.weight + layer.bias).swapaxes(1, -1)
    elif isinstance(layer, Slice):
        values = values.take(np.arange(layer.start, layer.stop), axis=layer.axis + 1)
    elif isinstance(layer, Reshape):
        values = values.reshape(len(values), *layer.shape)
    else:
        values = np.tanh(values) if layer.function == "tanh" else (1 + np.tanh(values / 2)) / 2
    return np.maximum(values, 0) if getattr(layer, "relu", False) else values


def tensors_of(network: Network, images: np.ndarray) -> List[np.ndarray]:
    """The images, then each layer's output for them."""
    tensors = [images]
    for layer, sources in zip(network.layers, network.sources()):
        tensors.append(run_layer(layer, *(tensors[each] for each in sources)))
    return tensors


def softmax(logits: np.ndarray) -> np.ndarray:
    """Probabilities along the last axis."""
    odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


def run_network(network: Network, images: np.ndarray) -> np.ndarray:
    """A network's (batch, values) result."""
    last = tensors_of(network, images)[-1].reshape(len(images), -1)
    return softmax(last) if network.softmax else last


@lru_cache(maxsize=1)
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class ReferenceRunner(Runner):
    """Runs anywhere that NumPy does."""

    name = "reference"

    def _forward(self, part: int, images: np.ndarray) -> np.ndarray:
        # On products this small, threads that wait for a busy core take ten times as long.
        with _BLAS_LOCK, _blas().limit(limits=1):
            return run_network(self.model.parts[part], images)


class ReferenceBackend(StreamingBackend, ReferenceRunner):
    """The same, for streams."""
