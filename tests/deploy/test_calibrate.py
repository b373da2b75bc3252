"""Calibration and quantisation error, and the commands around them that need no GPU."""

import json

import numpy as np
import pytest

from edge.backends.onnx.backend import OnnxBackend
from edge.deploy.calibrate import calibrate_model
from edge.deploy.quantisation_error import error_report
from edge.models.scales import write_scales
from edge.models.store import save_model
from edge.tasks.registry import load_model
from edge.tasks.rhythm.task import simulated_signals
from tests.commands import assert_refused, invoke
from tests.models_for_tests import level_segments, random_trunk_model
from tests.signals import ecg, write_column
from tests.small_model import calibrated, small_model

MODEL = small_model()
WINDOWS = simulated_signals(MODEL, 2, range(16))


def with_a_bad_scale(model):
    """Its level 2 clips nearly all that enters layer 3."""
    model = calibrated(model)
    model.scales.levels[1][3] /= 1000
    return model


@pytest.fixture
def folder(tmp_path):
    save_model(MODEL, tmp_path / "model")
    return tmp_path / "model"


def test_scales_come_from_one_half_and_errors_from_the_other():
    model, errors = calibrate_model(MODEL, [*WINDOWS[:8], *(9 * x for x in WINDOWS[8:])], "min-max")
    largest = max(level_segments(MODEL, window)[0].max() for window in WINDOWS[:8])
    assert model.scales.levels[0][1] == pytest.approx(largest / 127, rel=1e-5)
    assert (errors["windows"], errors["held_out"]) == (8, True)
    assert not calibrate_model(MODEL, WINDOWS[:3], "entropy")[1]["held_out"]


def test_the_error_report_points_at_a_badly_scaled_layer():
    model = with_a_bad_scale(MODEL)
    errors = error_report(model, WINDOWS, held_out=True)
    assert errors["int8"]["fused"]["worst_layer"] in ("level2.layer3", "level2.layer4")
    assert (
        errors["int8"]["fused"]["worst_error"]
        > 0.5
        > 0.05
        > errors["int8"]["level 1"]["worst_error"]
    )
    assert 0 < errors["fp16"]["fused"]["worst_error"] < 0.005
    images = np.concatenate([level_segments(model, window)[1] for window in WINDOWS])
    exact, rough = (OnnxBackend(model, 1, x).forward(2, images).argmax(1) for x in ("fp32", "int8"))
    assert errors["int8"]["level 2"]["agreement"] == np.mean(exact == rough)


def test_a_trunks_error_counts_against_every_level():
    model = calibrated(random_trunk_model())
    model.scales.levels[0][5] /= 1000
    errors = error_report(model, simulated_signals(model, 4, range(4)), held_out=True)["int8"]
    assert {row["worst_layer"] for row in errors.values()} == {"trunk.layer5"}


def test_calibrate_then_export_then_verify(folder, tmp_path):
    recording, out = write_column(tmp_path / "a.txt", ecg(8)), tmp_path / "copy"
    assert_refused(
        invoke("export", "--model", folder, "--precision", "int8", "--out", out), "no INT8"
    )
    result = invoke("calibrate", recording, "--rate", 250, "--model", folder, "--out", out)
    assert result.exit_code == 0 and "worst layer" in result.output
    assert len(list(folder.iterdir())) == 2 and (out / "level2.calibration").is_file()
    assert load_model(out, "int8").scales.method == "percentile"

    invoke("export", "--model", out, "--precision", "int8", "--out", tmp_path / "graphs")
    written = sorted(path.name for path in (tmp_path / "graphs").iterdir())
    assert written == [f"level{n}.{kind}" for n in (1, 2) for kind in ("calibration", "int8.onnx")]

    options = ["--model", out, "--backend", "onnx", "--precision", "int8"]
    result = invoke("verify", recording, "--rate", 250, *options)
    assert result.exit_code == 0 and "Passed" in result.output and "recorded" in result.output
    assert str(tmp_path) not in result.output


def test_calibrate_writes_over_no_other_model(folder, tmp_path):
    assert_refused(invoke("calibrate", "unread.txt"), "Add --out DIR")
    assert_refused(invoke("calibrate", "unread.txt", "--out", folder), "holds another model")


def test_verify_fails_with_its_report_and_advice(folder):
    model = small_model()
    model.networks[1].layers[-1].weight[:] *= 5  # so that what level 2 is shown matters
    save_model(model, folder)
    write_scales(with_a_bad_scale(model).scales, folder)
    result = invoke(
        "verify", "--model", folder, "--backend", "onnx", "--precision", "int8", "--json"
    )
    assert_refused(result, "ecg-edge calibrate")
    assert json.loads(result.output.splitlines()[-1])["passed"] is False
