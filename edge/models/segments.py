"""Cut a stretch of conditioned signal into the inputs of a model's networks."""

from typing import Callable, List

import numpy as np

from edge.models.rhythm import RhythmModel


def trunk_inputs(model: RhythmModel, signal: np.ndarray) -> np.ndarray:
    """What the trunk reads at the end of each second. Before the signal there is silence."""
    assert model.trunk is not None
    width, new = model.trunk.input_shape[-1], model.columns_per_second
    image = np.pad(model.stft.image(signal), [(0, 0), (0, 0), (width - new, 0)], "constant")
    starts = range(0, len(signal) // model.stft.hop, new)
    return np.stack([image[..., start : start + width] for start in starts])


def level_image(
    model: RhythmModel, signal: np.ndarray, run_trunk: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The image that the levels read: the spectrogram, or the trunk's features of each second."""
    if model.trunk is None:
        return model.stft.image(signal)
    return run_trunk(trunk_inputs(model, signal)).T[:, None]


def level_inputs(model: RhythmModel, image: np.ndarray) -> List[np.ndarray]:
    """For each level, the batch of segments that tiles the image of a full window."""
    tiled = (image.reshape(*image.shape[:2], -1, x.input_shape[-1]) for x in model.networks)
    return [np.ascontiguousarray(each.transpose(2, 0, 1, 3)) for each in tiled]
