"""Each back end and precision that works here, checked against the reference before any timing."""

from contextlib import ExitStack, closing
from typing import Any, Dict, List, Optional, Sequence, Tuple

import numpy as np

from edge.backends.base import Backend, Runner
from edge.backends.choice import BACKENDS, open_runner
from edge.backends.reference import ReferenceBackend
from edge.bench.workload import Workload
from edge.errors import EdgeError
from edge.pipeline.analyser import Analyser
from edge.tasks.registry import load_any_model, rhythm_model

# The share of probability that may sit on other classes than the reference's, on average.
_TOLERANCE = {"fp32": 1e-4, "fp16": 0.01, "int8": 0.1}
_CHECKED_IMAGES = 10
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


def check_against_reference(backends: Sequence[Backend], workload: Workload) -> None:
    """Refuse to time a back end that gives wrong answers."""
    expected = _answers(ReferenceBackend(backends[0].model), workload)
    for backend in backends:
        answers = _answers(backend, workload)
        for part, right in expected.items():
            check_answers(backend, part, answers[part], right)


def check_answers(backend: Runner, part: str, found: np.ndarray, right: np.ndarray) -> None:
    """Refuse rows of probabilities that are further from the reference's than rounding explains."""
    error = np.abs(found - right).sum(axis=1).mean() / 2
    if not error <= _TOLERANCE[backend.precision]:
        raise EdgeError(
            f"{backend.name} ({backend.precision}) differs from the reference by "
            f"{error:.2g} in {part}, so it is not timed. Report this, with the output of "
            "'ecg-edge doctor', and time another --backend meanwhile."
        )


def _answers(backend: Backend, workload: Workload) -> Dict[str, np.ndarray]:
    answers = {
        f"level {level}": backend.forward(level, workload.images(level, _CHECKED_IMAGES))
        for level in range(1, backend.model.levels + 1)
    }
    backend.reset(0)
    seconds = workload.conditioned[:_CHECKED_SECONDS, None]
    answers["the fused result"] = np.vstack([backend.step([0], each).fused for each in seconds])
    return answers
