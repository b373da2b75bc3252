"""Time the networks that the paper's table has no column for: a trunk, beats and twelve leads."""

from functools import partial
from typing import Dict, List, Sequence

import numpy as np

from edge.backends.base import Runner
from edge.backends.reference import ReferenceRunner
from edge.bench.contenders import check_answers
from edge.bench.results import Measurement
from edge.bench.timing import clocked, time_in_turns
from edge.jobs.examples import simulated_examples, verdicts
from edge.models.kinds import AnyModel
from edge.models.leads_model import LeadsModel

_BATCHES = (1, 10)
_RECORD_SECONDS = 10


def check_runners(runners: Sequence[Runner]) -> None:
    """Refuse to time a back end that gives wrong answers."""
    model = runners[0].model
    example = simulated_examples(model, [0])[0]
    expected = verdicts(model, example, ReferenceRunner(model).forward)[:, -1]
    for runner in runners:
        check_answers(
            runner, "its result", verdicts(model, example, runner.forward)[:, -1], expected
        )


def time_parts(
    runners: Sequence[Runner], parts: Sequence[int], seconds: float
) -> List[Measurement]:
    """One forward pass of each part, per sample, and for twelve leads a whole record too."""
    model = runners[0].model
    example = simulated_examples(model, [0])[0]
    inputs, cells = _inputs_of(model, example), []
    for part in parts:
        for batch in _BATCHES:
            images = np.resize(inputs[part], (batch, *inputs[part].shape[1:]))
            trials = {each: partial(each.time_forward, part, images) for each in runners}
            cells.append((model.part_name(part), batch, trials))
    if isinstance(model, LeadsModel):
        record = example[:, : _RECORD_SECONDS * model.rate]
        wholes = {each: clocked(partial(verdicts, model, record, each.forward)) for each in runners}
        cells.append((f"a record of {_RECORD_SECONDS} s", 1, wholes))  # type: ignore[arg-type]
    return [
        Measurement("parts", each.name, each.precision, *timing, batch=batch, stage=stage)
        for stage, batch, trials in cells
        for each, timing in time_in_turns(trials, seconds, per=batch).items()
    ]


def _inputs_of(model: AnyModel, example: np.ndarray) -> Dict[int, np.ndarray]:
    inputs, reference = {}, ReferenceRunner(model)

    def run(part: int, images: np.ndarray) -> np.ndarray:
        inputs[part] = images
        return reference.forward(part, images)

    verdicts(model, example, run)
    return inputs
