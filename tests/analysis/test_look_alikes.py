"""Signals that look like an arrest and are none, and arrests that look like something else."""

import csv

import numpy as np
import pytest

import edge
from edge.analysis.alarms.table import URGENT_ALARMS
from edge.events import Samples
from edge.sources.files.opening import open_recording
from tests.conftest import UNPACK

FOLDER = UNPACK.parents[1] / "inputs" / "alarms"


def rows():
    if not FOLDER.is_dir():
        return [pytest.param({}, marks=pytest.mark.skip(reason=f"{FOLDER} is absent"))]
    with (FOLDER / "EXPECTED.tsv").open(encoding="utf-8") as file:
        listed = csv.DictReader(file, delimiter="\t")
        return [pytest.param(row, id=f"{row['file']}-{row['expect']}") for row in listed]


@pytest.mark.parametrize("row", rows())
def test_a_look_alike_gets_its_answer(row):
    rate = float(row["rate"])
    with open_recording(str(FOLDER / row["file"]), rate) as source:
        samples = np.concatenate([x.values for x in source.events() if isinstance(x, Samples)])
    with edge.Classifier(rate=rate) as classifier:
        decisions, summary = classifier.push(samples), classifier.summary()
    assert len(decisions) == int(row["seconds"])
    expected, _, alarm = row["expect"].partition(":")
    if expected != "calm":
        assert (alarm in summary.alarms) == (expected == "alarm")
        return
    assert not set(summary.alarms) & set(URGENT_ALARMS)
    for each in (summary, *decisions[10:]):
        assert each.label in ("normal", "af", "other")
        assert each.heart_rate == pytest.approx(float(row["heart_rate"]), abs=5)
