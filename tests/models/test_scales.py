import json
import random
from contextlib import suppress

import numpy as np
import pytest

from edge.deploy.calibrate import METHODS, Histogram
from edge.errors import EdgeError
from edge.models.scales import SCALES, read_scales, scales_of, write_scales
from edge.models.store import save_model
from edge.tasks.registry import load_model
from tests.small_model import calibrated, small_model


@pytest.fixture(scope="module")
def model():
    return calibrated(small_model(levels=1))


@pytest.fixture
def folder(model, tmp_path):
    save_model(model, tmp_path)
    write_scales(model.scales, tmp_path)
    return tmp_path


def limits(values):
    histogram = Histogram(np.abs(values).max())
    histogram.add(values)
    return {method: histogram.limit(method) for method in METHODS}


def test_only_min_max_follows_an_outlier():
    values = np.append(np.random.RandomState(0).normal(size=1_000_000), -40)
    found = limits(values)
    assert found["min-max"] == 40
    assert found["percentile"] == pytest.approx(np.percentile(np.abs(values), 99.999), abs=0.05)
    assert 3 < found["entropy"] < 6
    assert limits(np.append(values, np.zeros(1_000_000))) == found


def test_no_method_clips_an_even_spread_or_a_constant():
    for values in (np.linspace(0, 2, 100_000), np.full(10, 2.0)):
        assert min(limits(values).values()) > 1.95


def test_a_dead_tensor_gets_a_usable_limit():
    assert set(limits(np.zeros(10)).values()) == {1}


def test_scales_travel_with_the_model_and_any_fusion(model, folder):
    assert scales_of(load_model(folder, "int8").with_fusion("uniform")) == model.scales


def test_missing_scales_matter_only_to_int8(folder):
    (folder / SCALES).unlink()
    assert load_model(folder, "fp16").name == "small"
    with pytest.raises(EdgeError, match=r"no INT8 scales.*ecg-edge calibrate"):
        load_model(folder, "int8")


def test_scales_of_other_weights_are_refused(folder):
    save_model(small_model(seed=1, levels=1), folder)
    with pytest.raises(EdgeError, match="stale"):
        load_model(folder, "int8")


@pytest.mark.parametrize("step", [0, -1, float("nan"), float("inf"), "1", True, None])
def test_a_bad_scale_is_refused(model, folder, step):
    stored = json.loads((folder / SCALES).read_text())
    stored["levels"][0]["1"] = step
    (folder / SCALES).write_text(json.dumps(stored))
    with pytest.raises(EdgeError, match="damaged"):
        read_scales(model, folder)


def test_no_damage_gives_a_traceback_or_unusable_scales(model, folder):
    chance, whole = random.Random(0), (folder / SCALES).read_bytes()
    for _ in range(150):
        at = chance.randrange(len(whole))
        junk = bytes(chance.choices(b'\xff\0"[]{},:-0e', k=chance.randrange(3)))
        (folder / SCALES).write_bytes(whole[:at] + junk + whole[at + chance.randrange(9) :])
        with suppress(EdgeError):
            (steps,) = read_scales(model, folder).levels
            assert steps.keys() == model.scales.levels[0].keys() and min(steps.values()) > 0
