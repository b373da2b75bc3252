"""Each back end and precision that works here, checked against the reference before any timing."""

from contextlib import ExitStack, closing
from typing import Any, Dict, List, Optional, Sequence, Tuple

import numpy as np

from edge.backends.base import Backend, Runner
from edge.backends.choice import BACKENDS, open_named, open_runner
from edge.errors import EdgeError
from edge.pipeline.analyser import Analyser
from edge.tasks.registry import load_any_model, rhythm_model, task_of

# The share of probability that may sit on other classes than the reference's, on average.
_TOLERANCE = {"fp32": 1e-4, "fp16": 0.01, "int8": 0.1}
_CHECKED_SECONDS = 8


def open_contenders(
    stack: ExitStack, model_name: str, backend: Optional[str], precision: Optional[str]
) -> Tuple[List[Any], Dict[str, str]]:
    """Return what opened, until `stack` closes, and by name why the rest did not.

    A rhythm model gives analysers, and any other gives runners.
    """
    opened: List[Any] = []
    absent = {}
    for name in [backend] if backend else BACKENDS[1:]:
        refusals = {}
        offered: Sequence[str] = ()
        for each in [precision] if precision else _TOLERANCE:
            try:
                model = load_any_model(model_name, each)
                if model.streamed:
                    analyser = Analyser(rhythm_model(model), 1, name, each)
                    opened.append(stack.enter_context(closing(analyser)))
                    offered = opened[-1].backend.precisions
                else:
                    opened.append(stack.enter_context(open_runner(name, model, each)[0]))
                    offered = opened[-1].precisions
            except EdgeError as refusal:
                refusals[each] = str(refusal)
        if not offered:
            absent[name] = next(iter(refusals.values()))
        absent.update({f"{name} {each}": refusals[each] for each in offered if each in refusals})
    if not opened:
        raise EdgeError(" ".join(absent.values()))
    return opened, absent


def check_against_reference(runners: Sequence[Runner]) -> None:
    """Refuse to time a back end whose answers are further off than rounding explains."""
    model = runners[0].model
    example = task_of(model).simulated_examples(model, [0])[0]
    with open_named(model.reference, model, 1) as reference:
        expected = _answers(reference, example)
    for runner in runners:
        for name, found in _answers(runner, example).items():
            error = np.abs(found - expected[name]).sum(axis=1).mean() / 2
            if not error <= _TOLERANCE[runner.precision]:
                raise EdgeError(
                    f"{runner.name} ({runner.precision}) differs from the reference by {error:.2g} "
                    f"in {name}, so it is not timed. Report this, with the output of "
                    "'ecg-edge doctor', and time another --backend meanwhile."
                )


def _answers(runner: Runner, example: np.ndarray) -> Dict[str, np.ndarray]:
    task = task_of(runner.model)
    predictions = task.predictions(runner.model, example, runner.forward).swapaxes(0, 1)
    answers = dict(zip(task.prediction_parts(runner.model), predictions))
    if isinstance(runner, Backend):
        runner.reset(0)
        seconds = example[:_CHECKED_SECONDS, None]
        answers["a stream"] = np.vstack([runner.step([0], each).fused for each in seconds])
    return answers
