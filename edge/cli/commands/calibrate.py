"""The `calibrate` command."""

import json
from pathlib import Path
from typing import Optional, Sequence, Tuple

import click

from edge.backends.onnx.export import export_calibration_caches
from edge.cli.common import (
    file_rate_option,
    gain_option,
    inform,
    json_option,
    lead_option,
    model_option,
)
from edge.cli.progress import StageProgress
from edge.deploy.calibrate import (
    METHODS,
    MOST_WINDOWS,
    calibrate_model,
    calibration_folder,
    save_calibration,
)
from edge.deploy.examples import recording_names, sampled_examples
from edge.deploy.quantisation_error import error_lines
from edge.models.store import model_folder, save_model
from edge.outputs.wording import write_lines
from edge.tasks.registry import load_any_model


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Write a calibrated copy of the model here. By default the scales join the model itself.",
)
@click.option("--method", type=click.Choice(METHODS), default=METHODS[0], show_default=True)
@file_rate_option
@lead_option
@gain_option
@model_option
@json_option
def calibrate(
    files: Sequence[str],
    out: Optional[Path],
    method: str,
    rate: Optional[float],
    lead: Sequence[str],
    gain: Optional[Tuple[float, float]],
    model: str,
    as_json: bool,
) -> None:
    """Find INT8 scales from your recordings, with no GPU.

    A labelled folder, as for 'train', stands for those of its records that are not held out.
    """
    loaded = load_any_model(model, gain=gain)
    folder = calibration_folder(loaded, model_folder(model), out)
    with StageProgress() as progress:
        names = progress.track("reading", recording_names(files))
        windows = sampled_examples(loaded, names, MOST_WINDOWS, rate, lead)
        calibrated, errors = calibrate_model(loaded, windows, method, progress.track)
    if out is not None:
        save_model(loaded, folder)
    save_calibration(calibrated, errors, folder)
    export_calibration_caches(calibrated, folder)
    if as_json:
        print(json.dumps({"type": "drift", "source": str(folder), **errors}))
    else:
        write_lines(error_lines(errors))
    inform(f"The scales are in {folder}. Give that as --model, with --precision int8.")
