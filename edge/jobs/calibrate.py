"""Find a model's INT8 scales, with no GPU, and measure what they cost."""

import json
from pathlib import Path
from typing import Any, Callable, Dict, Iterator, Optional, Sequence, Tuple

import numpy as np

from edge.atomic import write_atomically
from edge.engines.ranges import STEPS, Histogram
from edge.engines.scales import (
    CalibratedModel,
    Scales,
    weighted_layers,
    weights_hash,
    with_scales,
    write_scales,
)
from edge.errors import EdgeError
from edge.jobs.drift import DRIFT, LayerTaps, drift_report
from edge.models.model import Model
from edge.models.store import MANIFEST, SHIPPED, fingerprint, load_model

MOST_WINDOWS = 512
_FEWEST_TO_SPLIT = 16

Track = Callable[[str, Sequence[np.ndarray]], Iterator[np.ndarray]]  # shows a stage's progress
Place = Tuple[int, int]  # a part's index, and a layer's position in it


def untracked(stage: str, windows: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """Show no progress."""
    return iter(windows)


def gather_histograms(
    model: Model, windows: Sequence[np.ndarray], track: Track = untracked
) -> Dict[Place, Histogram]:
    """What enters each layer that has weights. A first pass finds how far the bins must reach."""
    taps = LayerTaps(model, "fp32")

    def inputs(stage: str) -> Iterator[Tuple[Place, np.ndarray]]:
        for window in track(stage, windows):
            for index, (network, tensors) in enumerate(zip(model.parts.values(), taps.run(window))):
                sources = network.sources()
                for position in weighted_layers(network):
                    yield (index, position), tensors[sources[position - 1][0]]

    largest: Dict[Place, float] = {}
    for place, values in inputs("finding ranges"):
        largest[place] = max(largest.get(place, 0), float(values.max()), -float(values.min()))
    histograms = {place: Histogram(reach) for place, reach in largest.items()}
    for place, values in inputs("counting values"):
        histograms[place].add(values)
    return histograms


def scales_from_histograms(model: Model, histograms: Dict[Place, Histogram], method: str) -> Scales:
    """The scales that `method` chooses."""
    levels = tuple(
        {
            position: float(f"{histograms[index, position].limit(method) / STEPS:.6g}")
            for position in weighted_layers(network)
        }
        for index, network in enumerate(model.parts.values())
    )
    return Scales(weights_hash(model), method, levels)


def calibrate_model(
    model: Model, windows: Sequence[np.ndarray], method: str, track: Track = untracked
) -> Tuple[CalibratedModel, Dict[str, Any]]:
    """Scales from the first half of `windows`, and their drift report from the second."""
    held_out = len(windows) >= _FEWEST_TO_SPLIT
    half = len(windows) // 2
    seen, unseen = (windows[:half], windows[half:]) if held_out else (windows, windows)
    histograms = gather_histograms(model, seen, track)
    calibrated = with_scales(model, scales_from_histograms(model, histograms, method))
    return calibrated, drift_report(calibrated, track("measuring drift", unseen), held_out)


def calibration_folder(model: Model, own_folder: Path, out: Optional[Path]) -> Path:
    """Where a user's scales go. Neither a shipped model nor another model is written over."""
    folder = own_folder if out is None else out
    if SHIPPED.resolve() in folder.resolve().parents:
        raise EdgeError(
            f"{model.name} ships with ecg-edge, so its own scales stay as they are. "
            "Add --out DIR for a calibrated copy."
        )
    if (folder / MANIFEST).exists() and fingerprint(load_model(folder)) != fingerprint(model):
        raise EdgeError(f"{folder} holds another model. Give a new folder as --out.")
    return folder


def save_calibration(model: CalibratedModel, drift: Dict[str, Any], folder: Path) -> None:
    """Put the scales and their drift report in the model's folder."""
    write_scales(model.scales, folder)
    write_atomically(folder / DRIFT, (json.dumps(drift, indent=1) + "\n").encode("ascii"))
