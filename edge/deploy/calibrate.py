"""Find a model's INT8 scales, with no GPU, and measure what they cost."""

import json
from pathlib import Path
from typing import Any, Callable, Dict, Iterator, Optional, Sequence, Tuple

import numpy as np

from edge.atomic import write_atomically
from edge.deploy.quantisation_error import ERROR_REPORT, LayerTaps, Place, error_report
from edge.errors import EdgeError
from edge.models.base import AnyModel
from edge.models.graph import Scales
from edge.models.scales import (
    STEPS,
    scales_of,
    weights_hash,
    write_scales,
)
from edge.models.store import MANIFEST, SHIPPED, fingerprint
from edge.tasks.registry import load_any_model

METHODS = ("percentile", "entropy", "min-max")
_BINS = 2048
_PERCENTILE = 99.999
MOST_WINDOWS = 512
_FEWEST_TO_SPLIT = 16

Track = Callable[[str, Sequence[np.ndarray]], Iterator[np.ndarray]]  # shows a stage's progress


class Histogram:
    """The magnitudes of one tensor, none above `largest`.

    Zeros are left out: any scale keeps them exact, and after a ReLU they would drown the rest.
    """

    def __init__(self, largest: float) -> None:
        self._largest = largest
        self._counts = np.zeros(_BINS)

    def add(self, values: np.ndarray) -> None:
        """Count a batch."""
        magnitudes = np.abs(values[values != 0])
        if len(magnitudes):
            bins = np.minimum((magnitudes * (_BINS / self._largest)).astype(np.intp), _BINS - 1)
            self._counts += np.bincount(bins, minlength=_BINS)

    def limit(self, method: str) -> float:
        """The magnitude at which `method` clips."""
        counts = self._counts
        if not counts.any():
            return 1.0  # a dead tensor, which any scale serves
        if method == "min-max":
            kept = _BINS
        elif method == "percentile":
            kept = int(np.searchsorted(counts.cumsum(), counts.sum() * _PERCENTILE / 100)) + 1
        else:
            kept = min(range(_BINS, STEPS, -8), key=lambda kept: _divergence(counts, kept))
        return self._largest * kept / _BINS


def _divergence(counts: np.ndarray, kept: int) -> float:
    """The Kullback-Leibler divergence that comes of clipping to `kept` bins and then rounding."""
    inside = counts[:kept]
    clipped = inside.copy()
    clipped[-1] += counts[kept:].sum()
    used = clipped > 0
    step = np.arange(kept) * (STEPS + 1) // kept
    # Each step's count is spread evenly over those of its bins that hold anything.
    rounded = (np.bincount(step, inside) / np.maximum(np.bincount(step, used), 1))[step][used]
    # Where only one bin is left, both would be the same spike, however much was clipped.
    if not rounded.all() or len(rounded) < 2:
        return np.inf
    p, q = clipped[used] / clipped.sum(), rounded / rounded.sum()
    return float(np.sum(p * np.log(p / q)))


def untracked(stage: str, windows: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """Show no progress."""
    return iter(windows)


def gather_histograms(
    model: AnyModel, windows: Sequence[np.ndarray], track: Track = untracked
) -> Dict[Place, Histogram]:
    """What enters each layer that has weights. A first pass finds how far the bins must reach."""
    taps = LayerTaps(model, "fp32")
    readings = {
        part: [(at, network.sources()[at - 1][0]) for at in model.scaled_layers(part)]
        for part, network in model.parts.items()
    }

    def inputs(stage: str) -> Iterator[Tuple[Place, np.ndarray]]:
        for window in track(stage, windows):
            for part, tensors in taps.run(window)[1]:
                for position, source in readings[part]:
                    yield (part, position), tensors[source]

    largest: Dict[Place, float] = {}
    for place, values in inputs("finding ranges"):
        largest[place] = max(largest.get(place, 0), float(values.max()), -float(values.min()))
    histograms = {place: Histogram(reach) for place, reach in largest.items()}
    for place, values in inputs("counting values"):
        histograms[place].add(values)
    return histograms


def scales_from_histograms(
    model: AnyModel, histograms: Dict[Place, Histogram], method: str
) -> Scales:
    """The scales that `method` chooses."""
    levels = tuple(
        {
            position: float(f"{histograms[part, position].limit(method) / STEPS:.6g}")
            for position in model.scaled_layers(part)
        }
        for part in model.parts
    )
    return Scales(weights_hash(model), method, levels)


def calibrate_model(
    model: AnyModel, windows: Sequence[np.ndarray], method: str, track: Track = untracked
) -> Tuple[AnyModel, Dict[str, Any]]:
    """Scales from the first half of `windows`, and their error report from the second."""
    held_out = len(windows) >= _FEWEST_TO_SPLIT
    half = len(windows) // 2
    seen, unseen = (windows[:half], windows[half:]) if held_out else (windows, windows)
    histograms = gather_histograms(model, seen, track)
    calibrated = model.replaced(scales=scales_from_histograms(model, histograms, method))
    return calibrated, error_report(calibrated, track("measuring errors", unseen), held_out)


def calibration_folder(model: AnyModel, own_folder: Path, out: Optional[Path]) -> Path:
    """Where a user's scales go. Neither a shipped model nor another model is written over."""
    folder = own_folder if out is None else out
    if SHIPPED.resolve() in folder.resolve().parents:
        raise EdgeError(
            f"{model.name} ships with ecg-edge, so its own scales stay as they are. "
            "Add --out DIR for a calibrated copy."
        )
    if (folder / MANIFEST).exists() and fingerprint(load_any_model(folder)) != fingerprint(model):
        raise EdgeError(f"{folder} holds another model. Give a new folder as --out.")
    return folder


def save_calibration(model: AnyModel, errors: Dict[str, Any], folder: Path) -> None:
    """Put the scales and the report of their quantisation error in the model's folder."""
    write_scales(scales_of(model), folder)
    write_atomically(folder / ERROR_REPORT, (json.dumps(errors, indent=1) + "\n").encode("ascii"))
