"""How far the FP16 and INT8 graphs stray from the FP32 one, in ONNX Runtime."""

from collections import defaultdict
from typing import Any, Dict, Iterable, Iterator, List, Tuple

import numpy as np

from edge.backends.onnx.backend import open_session
from edge.backends.onnx.export import INPUT, onnx_from_part
from edge.evaluation.labels import score_labels
from edge.models.base import AnyModel
from edge.models.scales import scales_of
from edge.outputs.tables import aligned, figure
from edge.tasks.registry import task_of

FORMAT = "ecg-edge-drift"
VERSION = 1
ERROR_REPORT = "drift.json"
REDUCED = ("fp16", "int8")

Call = Tuple[int, List[np.ndarray]]  # a part, and its tensors in one run of it
Place = Tuple[int, int]  # a part, and a layer's position in it


class LayerTaps:
    """A model's graphs in one precision, with every layer's output laid bare."""

    def __init__(self, model: AnyModel, precision: str) -> None:
        self._model = model
        self._sessions = {
            part: open_session(onnx_from_part(model, part, precision, every_layer=True))
            for part in model.parts
        }

    def run(self, example: np.ndarray) -> Tuple[np.ndarray, List[Call]]:
        """The `predictions` on an example, and each run of a part that led to them."""
        calls = []

        def run_part(part: int, images: np.ndarray) -> np.ndarray:
            results, *layers = self._sessions[part].run(None, {INPUT: images})
            calls.append((part, [images, *layers]))
            return results

        return task_of(self._model).predictions(self._model, example, run_part), calls


def error_report(model: AnyModel, examples: Iterable[np.ndarray], held_out: bool) -> Dict[str, Any]:
    """The quantisation error of each prediction, ready for JSON. FP32's labels stand for the truth.

    `held_out` records that the scales were found on other examples than these.
    """
    taps = {precision: LayerTaps(model, precision) for precision in ("fp32", *REDUCED)}
    answers: Dict[str, List[np.ndarray]] = {precision: [] for precision in taps}
    # Per layer, the sum of squares of FP32's values, and of the others' errors.
    squares: Dict[str, Dict[Place, float]] = {precision: defaultdict(float) for precision in taps}
    for example in examples:
        runs = {precision: tap.run(example) for precision, tap in taps.items()}
        for precision, (probabilities, calls) in runs.items():
            answers[precision].append(probabilities)
            for (part, tensors), (_, truths) in zip(calls, runs["fp32"][1]):
                for position in model.scaled_layers(part):
                    error = truths[position] - (0 if precision == "fp32" else tensors[position])
                    squares[precision][part, position] += float(np.vdot(error, error))
    report = {
        "format": FORMAT,
        "version": VERSION,
        "weights": scales_of(model).weights,
        "method": scales_of(model).method,
        "windows": len(answers["fp32"]),
        "held_out": held_out,
    }
    for precision in REDUCED:
        errors = {
            place: np.sqrt(error / max(squares["fp32"][place], 1e-30))
            for place, error in squares[precision].items()
        }
        exact, found = (np.concatenate(answers[each]).argmax(-1) for each in ("fp32", precision))
        report[precision] = _rows(model, exact, found, errors)
    return report


def _rows(
    model: AnyModel, exact: np.ndarray, found: np.ndarray, errors: Dict[Place, float]
) -> Dict[str, Dict[str, Any]]:
    rows, names = {}, np.array(model.classes)
    prediction_parts = task_of(model).prediction_parts(model)
    for (name, parts), truths, labels in zip(prediction_parts.items(), exact.T, found.T):
        scores = score_labels(names[truths].tolist(), names[labels].tolist(), model.classes)
        part, position = worst = max((x for x in errors if x[0] in parts), key=errors.__getitem__)
        rows[name] = {
            "agreement": round(scores["accuracy"], 4),
            "f1": None if scores["mean_f1"] is None else round(scores["mean_f1"], 4),
            "worst_layer": f"{model.part_name(part)}.layer{position}",
            # FP16 can overflow.
            "worst_error": round(errors[worst], 5) if np.isfinite(errors[worst]) else None,
        }
    return rows


def error_lines(report: Dict[str, Any]) -> Iterator[str]:
    """An error report as tables."""
    kind = "held-out windows" if report["held_out"] else "windows, too few to hold any out"
    yield f"Quantisation error on {report['windows']:,} {kind} (method: {report['method']})"
    for precision in REDUCED:
        rows = [[precision.upper(), "same label", "F1", "worst layer", "its relative error"]]
        for name, row in report[precision].items():
            labels = [f"{row['agreement']:.1%}", figure(row["f1"])]
            rows.append([name, *labels, row["worst_layer"], figure(row["worst_error"], 4)])
        yield from ("", *aligned(rows))
