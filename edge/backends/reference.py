"""The back end that defines the right answer: plain NumPy, written to be read beside the paper."""

from typing import List

import numpy as np

from edge.backends.streaming import StreamingBackend
from edge.models.graph import Add, Conv, Dense, Layer, MaxPool, Network, Pool


def convolve(images: np.ndarray, layer: Conv) -> np.ndarray:
    """Each tap of the kernel adds a weighted, shifted copy of the zero-padded images."""
    batch = len(images)
    maps, height, width = layer.output_shape(images.shape[1:])
    rows, columns = layer.weight.shape[2:]
    margins = [(0, 0), (0, 0), (rows // 2,) * 2, (0 if layer.causal else columns // 2,) * 2]
    padded = np.pad(images, margins, "constant") if np.any(margins) else images
    total = np.zeros((batch, maps, height * width), np.float32)
    for row, column in np.ndindex(rows, columns):
        start = column * layer.dilation
        shifted = padded[:, :, row : row + height, start : start + width]
        total += layer.weight[:, :, row, column].copy() @ shifted.reshape(batch, -1, height * width)
    return (total + layer.bias[:, None]).reshape(batch, maps, height, width)


def pool(images: np.ndarray, layer: Pool) -> np.ndarray:
    """The maximum or the mean of each tile."""
    batch, maps, height, width = images.shape
    rows, columns = layer.size
    tiles = images.reshape(batch, maps, height // rows, rows, width // columns, columns)
    return tiles.max(axis=3).max(axis=-1) if isinstance(layer, MaxPool) else tiles.mean(axis=(3, 5))


def run_layer(layer: Layer, *inputs: np.ndarray) -> np.ndarray:
    """One layer's output for a batch."""
    if isinstance(layer, Pool):
        return pool(inputs[0], layer)
    if isinstance(layer, Conv):
        values = convolve(inputs[0], layer)
    elif isinstance(layer, Dense):
        values = inputs[0].reshape(len(inputs[0]), -1) @ layer.weight.T + layer.bias
    else:
        width = min(each.shape[-1] for each in inputs)
        first, second = (each[..., -width:] for each in inputs)
        if not isinstance(layer, Add):
            return np.concatenate((first, second), axis=1)
        values = first + second
    return np.maximum(values, 0) if layer.relu else values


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


class ReferenceBackend(StreamingBackend):
    """Runs anywhere that NumPy does."""

    name = "reference"

    def _forward(self, part: int, images: np.ndarray) -> np.ndarray:
        return run_network(self.model.parts[part], images)
