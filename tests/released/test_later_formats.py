"""Models of formats 2 and 3, as c60b435 stored them. Never change a specimen to pass a test."""

import json

import pytest

from tests.commands import invoke
from tests.released.answers import RELEASE, description, lines, network_outputs

STORED = RELEASE.with_name("c60b435")
EXPECTED = json.loads((STORED / "answers.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_model_answers_as_it_did(name):
    model, (facts, expected) = STORED / "models" / name, EXPECTED[name].values()
    assert facts.items() <= description(model).items()
    found = network_outputs(model)
    record = RELEASE / "signals" / ("leads" if name == "findings" else "ectopic")
    events = lines("classify", record, "--model", model, "--timeline")
    assert events[-1]["type"] == "summary"
    if name.startswith("imported"):
        last = [each for each in events if each["type"] == "decision"][-1]
        found["last decision"] = list(last["probabilities"].values())
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        assert found[key] == pytest.approx(values, abs=1e-4, rel=1e-4), key


@pytest.mark.parametrize("name", EXPECTED)
def test_every_int8_scale_is_read(name, tmp_path):
    model = STORED / "models" / name
    result = invoke("export", "--model", model, "--precision", "int8", "--out", tmp_path)
    caches = list(model.glob("*.calibration"))
    assert result.exit_code == 0 and caches
    for cache in caches:  # the first line names the installed TensorRT
        old, new = (x.read_text().splitlines()[1:] for x in (cache, tmp_path / cache.name))
        assert new == old
