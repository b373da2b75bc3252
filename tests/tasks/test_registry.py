import re
import subprocess
import sys
from itertools import chain

import numpy as np
import pyedflib
import pytest

from edge.backends.reference import ReferenceRunner
from edge.models.store import shipped_models
from edge.tasks.registry import TASKS, load_any_model, task_of
from tests.tasks.twelve_lead.records import RATE, drawn
from tests.tasks.window.models import linear_model


@pytest.mark.parametrize("kind", TASKS)
def test_every_kind_gives_the_predictions_that_it_names(kind):
    models = chain([linear_model()], map(load_any_model, shipped_models()))
    model = next(each for each in models if each.kind == kind)
    task = task_of(model)
    (example,) = task.simulated_examples(model, [0])
    predictions = task.predictions(model, example, ReferenceRunner(model).forward)
    assert predictions.shape[1:] == (len(task.prediction_parts(model)), len(model.classes))
    np.testing.assert_allclose(predictions.sum(axis=-1), 1, atol=1e-4)


def test_a_classifier_starts_without_the_other_kinds_or_the_readers():
    code = "import sys, edge; edge.Classifier(rate=250, backend='reference'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code]).decode().split()
    assert "edge.tasks.rhythm.task" in loaded
    unwanted = ("edge.tasks.beats", "edge.tasks.twelve_lead", "pandas", "serial")
    unwanted += tuple(f"edge.sources.{x}" for x in ("files", "port", "boards", "simulator"))
    assert [name for name in loaded if name.startswith(unwanted)] == []


@pytest.mark.filterwarnings("ignore::DeprecationWarning:pyedflib")
@pytest.mark.parametrize("model", ["rhythm", "twelve-lead-9"])
def test_a_short_record_is_classified_without_the_slow_imports(tmp_path, model):
    record, leads = tmp_path / "r.edf", drawn()
    with pyedflib.EdfWriter(str(record), len(leads), pyedflib.FILETYPE_EDF) as writer:
        for number, name in enumerate(leads):
            header = {"label": name, "dimension": "mV", "sample_frequency": RATE}
            writer.setSignalHeader(number, {**header, "physical_min": -5, "physical_max": 5})
        writer.writeSamples(list(leads.values()))
    command = [sys.executable, "-v", "-m", "edge", "classify", str(record), "--model", model]
    said = subprocess.check_output(command, stderr=subprocess.STDOUT).decode()
    loaded = set(re.findall(r"^import '(\w+)", said, re.MULTILINE))
    assert "numpy" in loaded and not loaded & {"pandas", "scipy", "wfdb", "rich", "tornado"}
