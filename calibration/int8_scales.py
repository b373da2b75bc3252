"""Remake a shipped model's INT8 scales and their error report:

\b
python -m calibration.int8_scales rhythm CINC2017
python -m calibration.int8_scales beats MITDB
python -m calibration.int8_scales twelve-lead-9 SETS
python -m calibration.int8_scales sim20

A model is calibrated on what it was trained on: the training split of a labelled folder, or with no
folder, simulated signals.
"""

from pathlib import Path
from typing import List, Optional

import click
import numpy as np

from edge.cli.progress import StageProgress
from edge.deploy.calibrate import METHODS, MOST_WINDOWS, calibrate_model, save_calibration
from edge.deploy.examples import recording_names, sampled_examples
from edge.deploy.quantisation_error import error_lines
from edge.models.base import AnyModel
from edge.models.store import SHIPPED, shipped_models
from edge.tasks.registry import load_any_model, task_of

SIMULATED_MODELS = ("sim20",)
_FEWER_WINDOWS = {"twelve-lead-9": 96}  # each is eight to its trunk
_FIRST_SEED = 1_000_000  # far from those of the parity check


def training_windows(model: AnyModel, folder: Optional[Path]) -> List[np.ndarray]:
    """Windows like those that `model` learnt from."""
    if (folder is None) != (model.name in SIMULATED_MODELS):
        raise click.UsageError(f"Give FOLDER for every model but {', '.join(SIMULATED_MODELS)}.")
    if folder is None:
        seeds = range(_FIRST_SEED, _FIRST_SEED + MOST_WINDOWS)
        return task_of(model).simulated_examples(model, seeds)
    names = recording_names([str(folder)])
    most = _FEWER_WINDOWS.get(model.name, MOST_WINDOWS)
    spread = names[:: max(len(names) // most, 1)]  # reading more would only cost time
    return sampled_examples(model, spread, most, rate=None, lead=None)


@click.command(help=__doc__)
@click.argument("name", type=click.Choice(shipped_models()))
@click.argument("folder", type=click.Path(exists=True, path_type=Path), required=False)
def main(name: str, folder: Optional[Path]) -> None:
    """Calibrate, then put the result in the package."""
    model = load_any_model(name)
    windows = training_windows(model, folder)
    with StageProgress() as progress:
        calibrated, errors = calibrate_model(model, windows, METHODS[0], progress.track)
    save_calibration(calibrated, errors, SHIPPED / name)
    print(*error_lines(errors), sep="\n")


if __name__ == "__main__":
    main()
