"""The TEST score of `rhythm-paper` on other devices: python -m benchmarks.robustness CINC2017

Each record is degraded by code that shares nothing with the training's augmentation.
"""

from pathlib import Path
from typing import Callable, Dict, List, Optional, Tuple

import click
import numpy as np
from scipy.signal import butter, resample_poly, sosfilt

from benchmarks.saving import RESULTS, save_result
from edge.cli.progress import StageProgress
from edge.evaluation.labels import score_labels
from edge.events import GAP
from edge.pipeline.analyser import Analyser
from edge.sources.files.labelled import labelled_records
from edge.sources.files.opening import read_whole
from edge.tasks.registry import load_model

RATE = 300
_RANGE = 3.0  # millivolts from rail to rail, as on an AD8232 at 3.3 V


def _cheap_board(millivolts: np.ndarray, rate: int, bits: int) -> Tuple[np.ndarray, int]:
    band = sosfilt(butter(2, (0.5, 40), "bandpass", fs=RATE, output="sos"), millivolts)
    counts = (resample_poly(band, rate, RATE) / _RANGE + 0.5) * 2**bits
    return counts.round().clip(0, 2**bits - 1), rate


DEVICES: Dict[str, Callable[[np.ndarray], Tuple[np.ndarray, int]]] = {
    "as recorded": lambda x: (x, RATE),
    "inverted, times 341, plus 512": lambda x: (512 - 341 * x, RATE),
    "1,000 Hz": lambda x: (resample_poly(x, 1000, RATE), 1000),
    "0.5 to 40 Hz, 10 bits, 192 Hz": lambda x: _cheap_board(x, 192, 10),
    "0.5 to 40 Hz, 8 bits, 125 Hz": lambda x: _cheap_board(x, 125, 8),
}


@click.command(help=__doc__)
@click.argument("cinc2017", type=click.Path(exists=True, path_type=Path))
def main(cinc2017: Path) -> None:
    """Measure, save and print."""
    records, analyser = labelled_records(cinc2017, "test"), Analyser(load_model("rhythm-paper"))
    labels: Dict[str, List[Optional[str]]] = {name: [] for name in DEVICES}
    with StageProgress() as progress:
        for record in progress.track("classifying", records):
            millivolts, _ = read_whole(record.path)
            for name, device in DEVICES.items():
                samples, rate = device(millivolts)
                analyser.begin(0, rate)
                analyser.push({0: (samples, GAP)})
                labels[name].append(analyser.summary(0).label)
    truths = [record.label for record in records]
    result = {
        name: {
            "mean_f1": score_labels(truths, called, analyser.model.classes)["mean_f1"],
            "labels_changed": np.mean(np.array(called) != np.array(labels["as recorded"])),
        }
        for name, called in labels.items()
    }
    save_result(RESULTS / "robustness.json", result)
    for name, row in result.items():
        print(f"{name:32} mean F1 {row['mean_f1']:.3f}, labels changed {row['labels_changed']:.1%}")


if __name__ == "__main__":
    main()
