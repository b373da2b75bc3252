import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from edge.backends.reference import ReferenceBackend
from edge.bench import report
from edge.bench.contenders import check_against_reference
from edge.bench.results import Measurement, load_result
from edge.errors import EdgeError
from edge.models.store import save_model
from tests.commands import assert_fails_with, invoke, run
from tests.models_for_tests import random_model

MODEL = replace(random_model(convs_per_stage=1, levels=2), name="=1|[b]")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    save_model(MODEL, folder / "model")
    result = run("bench", "--quick", "--model", folder / "model", "--out", folder)
    assert result.returncode == 0, result.stderr
    (folder / "stdout").write_text(result.stdout)
    return folder


@pytest.mark.slow
def test_one_run_in_every_form(saved):
    result, text = load_result(saved / "bench.json"), (saved / "stdout").read_text()
    table = {(x.contender, x.level, x.batch) for x in result.section("table")}
    for contender in ("native fp32", "native fp16", "onnx fp32", "reference fp32"):
        assert {(contender, level, batch) for level in (1, 2) for batch in (1, 10)} <= table
    assert {each.batch for each in result.section("scaling")} == {1, 4, 16, 64, 256}
    stages = [each.stage for each in result.section("live") if each.contender == "native fp32"]
    assert stages == [
        "conditioning",
        "stft",
        "networks",
        "fusion",
        "decision",
        "from port",
        "from idle",
    ]
    assert all(each.p50 > 0 for each in result.measurements)

    (live,) = result.capacity
    assert live["backend"] == "native" and 0 < live["core_share"] < 1 < live["streams"]
    assert live["idle_ms"] > 0 and 20 < live["megabytes"] < 300
    assert text.startswith("Monitoring with =1|[b] on") and "Take --backend native." in text
    assert text.count("published: ") == 6
    assert "published: TX2 GPU, batch 10 0.12 0.13 0.14 0.18 0.27 0.56" in " ".join(text.split())
    assert "for other networks" in text
    rows = list(csv.DictReader((saved / "bench.csv").read_text().splitlines()))
    assert len(rows) == 36 + len(result.measurements)
    assert "=1\\|\\[b\\]" in (saved / "bench.md").read_text()
    assert (saved / "bench-scaling.png").read_bytes().startswith(b"\x89PNG")

    assert_fails_with(run("bench", "--out", saved), "earlier result")

    slower = json.loads((saved / "bench.json").read_text())
    slower["measurements"][0]["p50"] *= 4
    del slower["measurements"][1]
    (saved / "slower.json").write_text(json.dumps(slower))
    compared = run("bench", "--compare", saved / "slower.json", saved / "bench.json").stdout
    assert [line.split()[-1] for line in compared.splitlines()[2:4]] == ["4.00x", "1.00x"]

    on_tx2 = replace(
        result,
        papers_networks=True,
        machine={"platform": "TX2"},
        measurements=[
            Measurement("table", "tensorrt", "fp16", 0.06, None, None, 5, level=1, batch=10),
            Measurement("table", "native", "fp32", 0.92, None, None, 5, level=1, batch=1),
            *result.section("scaling"),
        ],
    )
    lines = " ".join(" ".join(report.text_lines(report.tables_of(on_tx2))).split())
    assert "tensorrt fp16, batch 10 against TX2 GPU 2.00x" in lines
    assert "native fp32, batch 1 against TX2 CPU 0.50x" in lines
    assert "no Titan X" in lines
    assert "no TX2" not in lines


@pytest.mark.parametrize("fault", [0.99, np.nan])
def test_a_wrong_back_end_is_not_timed(fault):
    class Wrong(ReferenceBackend):
        def _forward(self, level, images):
            return super()._forward(level, images) * (fault if level == 2 else 1)

    with pytest.raises(EdgeError, match="in level 2, so it is not timed"):
        check_against_reference([ReferenceBackend(MODEL), Wrong(MODEL)])


@pytest.mark.parametrize(
    "text", ["", "[]", '{"type": "summary"}', '{"type": "bench", "schema": 9}']
)
def test_what_is_no_result_is_refused(tmp_path, text):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(EdgeError, match=r"a\.json"):
        load_result(tmp_path / "a.json")


@pytest.mark.parametrize(
    ("name", "backend", "rows"),
    [
        ("beats", "native", ["beat, batch 1", "beat, batch 10"]),
        ("twelve-lead", "reference", ["convolutions, batch 1", "recurrent", "a record of 10 s"]),
    ],
)
def test_the_other_kinds_of_model_are_timed_by_part(name, backend, rows, tmp_path):
    result = invoke("bench", "--quick", "--model", name, "--backend", backend, "--out", tmp_path)
    assert result.exit_code == 0 and all(row in result.output for row in rows)
    saved = tmp_path / "bench.json"
    assert f"parts: {rows[0]}" in invoke("bench", "--compare", saved, saved).output
