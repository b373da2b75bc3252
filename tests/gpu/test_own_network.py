"""Imported models on the GPU, and the guide that leads there."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from edge.backends.cache import list_engines
from tests.commands import PIPES, invoke, json_lines
from tests.deploy.importing.graphs import answers, imported, keras_cnn, recurrent

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.slow
@pytest.mark.parametrize("network", [keras_cnn, recurrent])
def test_an_imported_model_builds_and_answers_as_on_the_cpu(network, gpu, tmp_path):
    model, chosen = imported(network(tmp_path))[0], ("--model", tmp_path / "mine")
    built = [each["backend"] for each in json_lines(invoke("build", *chosen, "--json"))]
    assert built == ["cuda"] * (network is keras_cnn) + ["tensorrt"]
    np.testing.assert_allclose(answers(model, "tensorrt"), answers(model, "onnx"), atol=0.01)
    (result,) = json_lines(invoke("bench", *chosen, "--backend", "tensorrt", "--quick", "--json"))
    assert [(x["model"], x["backend"]) for x in result["capacity"]] == [("mine", "tensorrt")]


@pytest.mark.slow
@pytest.mark.desktop
@pytest.mark.timeout(600)
def test_the_guide_leads_from_an_export_to_a_monitor(gpu, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    guide = (ROOT / "docs/own-network.md").read_text("utf-8")
    command = f'ecg-edge() {{ "{sys.executable}" -m edge "$@"; }}'
    said = ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", guide, re.S):
        program = [sys.executable, "-c", block]
        if language == "sh":
            program = ["bash", "-ec", f"{command}\n{block}\nwait"]
        result = subprocess.run(program, cwd=str(tmp_path), **PIPES)
        assert result.returncode == 0, (block, result.stderr)
        said += result.stdout
    assert "ecg-port: my-net on native" in said
    assert re.search(r"^ +0:15  (normal|af|other) +\d+% +\d+ bpm$", said, re.M), said
    assert {each.key.model for each in list_engines()} == {"my-net"}
