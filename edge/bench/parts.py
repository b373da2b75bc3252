"""Time the networks that the paper's table has no column for: a trunk, beats and twelve leads."""

from functools import partial
from typing import Dict, List, Sequence

import numpy as np

from edge.backends.base import Runner
from edge.backends.choice import open_named
from edge.bench.contenders import check_answers
from edge.bench.results import Measurement
from edge.bench.timing import clocked, time_interleaved
from edge.models.base import AnyModel
from edge.tasks.registry import task_of

_BATCHES = (1, 10)


def check_runners(runners: Sequence[Runner]) -> None:
    """Refuse to time a back end that gives wrong answers."""
    model = runners[0].model
    task = task_of(model)
    example = task.simulated_examples(model, [0])[0]
    expected = task.predictions(model, example, open_named(model.reference, model, 1).forward)[
        :, -1
    ]
    for runner in runners:
        check_answers(
            runner, "its result", task.predictions(model, example, runner.forward)[:, -1], expected
        )


def time_parts(
    runners: Sequence[Runner], parts: Sequence[int], seconds: float
) -> List[Measurement]:
    """One forward pass of each part, per sample, and whatever the task times as a whole."""
    model = runners[0].model
    task = task_of(model)
    example = task.simulated_examples(model, [0])[0]
    inputs, cells = _inputs_of(model, example), []
    for part in parts:
        for batch in _BATCHES:
            images = np.resize(inputs[part], (batch, *inputs[part].shape[1:]))
            trials = {each: partial(each.time_forward, part, images) for each in runners}
            cells.append((model.part_name(part), batch, trials))
    for title, whole in task.timed_examples(model, example).items():
        runs = {x: clocked(partial(task.predictions, model, whole, x.forward)) for x in runners}
        cells.append((title, 1, runs))  # type: ignore[arg-type]
    return [
        Measurement("parts", each.name, each.precision, *timing, batch=batch, stage=stage)
        for stage, batch, trials in cells
        for each, timing in time_interleaved(trials, seconds, per=batch).items()
    ]


def _inputs_of(model: AnyModel, example: np.ndarray) -> Dict[int, np.ndarray]:
    inputs, reference = {}, open_named(model.reference, model, 1)

    def run(part: int, images: np.ndarray) -> np.ndarray:
        inputs[part] = images
        return reference.forward(part, images)

    task_of(model).predictions(model, example, run)
    return inputs
