"""What one fold's model makes of its records."""

from typing import Dict, List

import numpy as np

from edge.backends.choice import open_backend
from edge.models.rhythm import RhythmModel, level_seconds
from edge.training.examples import Examples, crop
from edge.training.fitting import Batch


def sampled_seconds(examples: Examples, width: int, per_record: int) -> Batch:
    """Some whole seconds of each record, spread over it. A second is `width` columns."""
    crops = [
        crop(image, second * width, width)
        for (image,) in examples.images
        for second in np.linspace(1, image.shape[1] // width - 1, per_record).astype(int)
    ]
    return np.stack(crops), examples.labels.repeat(per_record)


def segment_scores(model: RhythmModel, examples: Examples) -> List[np.ndarray]:
    """For each level, the (records, segments, classes) scores of the records repeated to 32 s."""
    widths = [network.input_shape[-1] for network in model.networks]
    windows = [crop(image, 0, widths[-1]) for (image,) in examples.images]
    with open_backend("auto", model)[0] as backend:
        return [
            np.stack(
                [
                    backend.forward(level, np.stack(np.split(window, widths[-1] // width, axis=2)))
                    for window in windows
                ]
            )
            for level, width in enumerate(widths, 1)
        ]


def predictions(model: RhythmModel, scores: List[np.ndarray]) -> Dict[str, List[np.ndarray]]:
    """For each way to decide and each level, the class given to each (record, window)."""
    result = {"single": [level.argmax(axis=2) for level in scores]}
    for fusion in ("uniform", "doubling"):
        result[fusion] = []
        for top, weights in enumerate(model.with_fusion(fusion).fusion_table(), 1):
            windows = model.window_seconds // level_seconds(top)
            fused = sum(
                weight * level.reshape(len(level), windows, -1, len(model.classes)).mean(axis=2)
                for weight, level in zip(weights, scores[:top])
            )
            result[fusion].append(np.argmax(fused, axis=2))
    return result


def confusion(called: np.ndarray, labels: np.ndarray, classes: int) -> np.ndarray:
    """Counts by true and predicted class."""
    pairs = (labels[:, None] * classes + called).ravel()
    return np.bincount(pairs, minlength=classes * classes).reshape(classes, classes)
