"""How far the FP16 and INT8 graphs stray from the FP32 one, in ONNX Runtime."""

from functools import partial
from typing import Any, Dict, Iterable, Iterator, List

import numpy as np

from edge.backends.onnx import open_session
from edge.engines.onnx_export import INPUT, onnx_from_part
from edge.engines.scales import scales_of
from edge.jobs.scoring import score_labels
from edge.models.model import TRUNK, Model
from edge.models.segments import level_image, level_inputs
from edge.outputs.tables import aligned, figure

FORMAT = "ecg-edge-drift"
VERSION = 1
DRIFT = "drift.json"
REDUCED = ("fp16", "int8")


class LayerTaps:
    """A model's graphs in one precision, with every layer's output laid bare."""

    def __init__(self, model: Model, precision: str) -> None:
        self._model = model
        self._sessions = {
            part: open_session(onnx_from_part(model, part, precision, every_layer=True))
            for part in model.parts
        }

    def run(self, window: np.ndarray) -> List[List[np.ndarray]]:
        """For each part: its inputs over a window, each layer's output, and last its results."""
        parts = []

        def run_part(part: int, images: np.ndarray) -> np.ndarray:
            results, *layers = self._sessions[part].run(None, {INPUT: images})
            parts.append([images, *layers, results])
            return results

        image = level_image(self._model, window.ravel(), partial(run_part, TRUNK))
        for level, segments in enumerate(level_inputs(self._model, image), 1):
            run_part(level, segments)
        return parts


def drift_report(model: Model, windows: Iterable[np.ndarray], held_out: bool) -> Dict[str, Any]:
    """Each level's drift and the fusion's, ready for JSON. FP32's labels stand for the truth.

    `held_out` records that the scales were found on other windows than these.
    """
    taps = {precision: LayerTaps(model, precision) for precision in ("fp32", *REDUCED)}
    votes: Dict[str, List[Any]] = {precision: [] for precision in taps}
    # Per layer, the sum of squares of FP32's values, and of the others' errors.
    squares = {key: [np.zeros(len(each.layers)) for each in model.parts.values()] for key in taps}
    for window in windows:
        exact = taps["fp32"].run(window)
        for precision, tap in taps.items():
            parts = exact if precision == "fp32" else tap.run(window)
            means = [tensors[-1].mean(axis=0) for tensors in parts[-model.levels :]]
            votes[precision].append(means @ model.class_table())
            for sums, tensors, truths in zip(squares[precision], parts, exact):
                for layer, (values, truth) in enumerate(zip(tensors[1:-1], truths[1:-1])):
                    error = truth if precision == "fp32" else values - truth
                    sums[layer] += np.vdot(error, error)
    report = {
        "format": FORMAT,
        "version": VERSION,
        "weights": scales_of(model).weights,
        "method": scales_of(model).method,
        "windows": len(votes["fp32"]),
        "held_out": held_out,
    }
    for precision in REDUCED:
        errors = [
            np.sqrt(error / np.maximum(signal, 1e-30))
            for error, signal in zip(squares[precision], squares["fp32"])
        ]
        report[precision] = _rows(
            model, np.array(votes["fp32"]), np.array(votes[precision]), errors
        )
    return report


def _rows(
    model: Model, exact: np.ndarray, votes: np.ndarray, errors: List[np.ndarray]
) -> Dict[str, Dict[str, Any]]:
    weightings = [*np.eye(model.levels), model.fusion_table()[-1]]
    names = [*(f"level {level}" for level in range(1, model.levels + 1)), "fused"]
    worst = [
        (float(each.max()), f"{model.part_name(part)}.layer{each.argmax() + 1}")
        for part, each in zip(model.parts, errors)
    ]
    shared = worst[: -model.levels]  # a trunk's layers serve every level
    worst = [max([own, *shared]) for own in worst[-model.levels :]]
    rows = {}
    for name, weights, (error, layer) in zip(names, weightings, [*worst, max(worst)]):
        truths, labels = (
            [model.classes[index] for index in (weights @ each).argmax(axis=1)]
            for each in (exact, votes)
        )
        scores = score_labels(truths, labels, model.classes)
        rows[name] = {
            "agreement": round(scores["accuracy"], 4),
            "f1": None if scores["mean_f1"] is None else round(scores["mean_f1"], 4),
            "worst_layer": layer,
            "worst_error": round(error, 5) if np.isfinite(error) else None,  # FP16 can overflow
        }
    return rows


def drift_lines(report: Dict[str, Any]) -> Iterator[str]:
    """A drift report as tables."""
    kind = "held-out windows" if report["held_out"] else "windows, too few to hold any out"
    yield f"Drift from FP32 on {report['windows']:,} {kind} (method: {report['method']})"
    for precision in REDUCED:
        rows = [[precision.upper(), "same label", "F1", "worst layer", "its relative error"]]
        for name, row in report[precision].items():
            labels = [f"{row['agreement']:.1%}", figure(row["f1"])]
            rows.append([name, *labels, row["worst_layer"], figure(row["worst_error"], 4)])
        yield from ("", *aligned(rows))
