"""The shipped models' reduced graphs, so that a user's first build passes the parity check."""

import json

import pytest

from edge.backends.choice import open_backend
from edge.backends.onnx.backend import OnnxBackend, OnnxRunner
from edge.backends.onnx.export import onnx_from_part
from edge.backends.reference import ReferenceRunner
from edge.deploy import parity
from edge.deploy.quantisation_error import ERROR_REPORT, REDUCED
from edge.models.rhythm import RhythmModel
from edge.models.scales import scales_of, weights_hash
from edge.models.store import SHIPPED, shipped_models
from edge.tasks.registry import load_any_model
from tests.gpu.tensorrt_rules import broken_rules

pytestmark = pytest.mark.parametrize("name", shipped_models())


def test_scales_and_error_report_are_of_these_weights(name):
    """If not, run `python -m calibration.int8_scales`."""
    model, errors = load_any_model(name), json.loads((SHIPPED / name / ERROR_REPORT).read_text())
    assert errors["weights"] == scales_of(model).weights == weights_hash(model)
    for part in model.parts:
        assert [broken_rules(onnx_from_part(model, part, each)) for each in REDUCED] == [[], []]


@pytest.mark.desktop
@pytest.mark.timeout(400)
@pytest.mark.slow
def test_they_pass_the_parity_check_with_room_to_spare(name):
    model = load_any_model(name)
    signals = parity.parity_signals(model)["simulated"]
    is_rhythm = isinstance(model, RhythmModel)
    # Other tests hold the native kernels to the reference, which is far slower.
    exact = (
        open_backend("native", model, parity.STREAMS)[0] if is_rhythm else ReferenceRunner(model)
    )
    expected = parity.answers_of(exact, signals)
    for precision in REDUCED:
        arguments = (parity.STREAMS, precision) if is_rhythm else (precision,)
        reduced = (OnnxBackend if is_rhythm else OnnxRunner)(model, *arguments)
        found = parity.answers_of(reduced, signals)
        agreement = parity.compare("simulated", expected, found)
        assert agreement.sure > 150
        assert agreement.agreed >= 0.997 * agreement.sure
        assert max(agreement.level_errors) < parity.MOST_LEVEL_ERROR / 2
        assert (agreement.mark_error or 0) < parity.MOST_MARK_ERROR / 2
