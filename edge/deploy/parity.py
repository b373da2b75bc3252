"""The parity check: a back end's live decisions against the reference's.

Labels are compared only where the reference is sure, since any rounding may break a near tie. That
alone would miss a broken level that the others outvote, so each level's probabilities count too.
So do a trunk's logits of beats and waves, which no level reads.
"""

import platform
from functools import partial
from itertools import cycle, islice
from typing import Any, Callable, Dict, Iterator, List, NamedTuple, Optional, Sequence

import numpy as np

from edge import __version__
from edge.backends.base import Backend, Runner
from edge.backends.choice import open_named
from edge.backends.cuda.platform import probe
from edge.deploy.examples import recording_names, sampled_examples
from edge.models.base import AnyModel
from edge.models.delineation import BEAT_LOGITS, CELL_RATE, DELINEATION_SIZE, INSTANTS_PER_CELL
from edge.models.scales import scales_of, weights_hash
from edge.outputs.tables import aligned, figure
from edge.tasks.registry import task_of

STREAMS = 64  # of a back end that is checked: the largest batch of an engine
_PEOPLE = 20  # simulated ones
SURE_LEAD = 0.1  # of the likeliest class over the next
LEAST_AGREEMENT = 0.99
MOST_LEVEL_ERROR = 0.05
MOST_MARK_ERROR = 0.2
_MOST_RECORDED = 40  # windows: the reference is slow on a board

Signals = Dict[str, List[np.ndarray]]  # by their origin; a rhythm model's are equally long
Report = Callable[[str, int, int], None]  # a stage, and how many of its steps are done


class Answers(NamedTuple):
    """A back end's `Scores` for every second of some signals."""

    fused: np.ndarray
    votes: np.ndarray
    marks: Optional[np.ndarray] = None  # as logits, if the model has any


class Agreement(NamedTuple):
    """How closely a back end followed the reference on the signals of one origin."""

    signals: str
    decisions: int
    sure: int
    agreed: int
    largest_error: float  # of any fused probability
    level_errors: List[float]  # the mean share of each level's probability that moved
    mark_error: Optional[float] = None  # the same, for the kind of beat or wave that moved most
    batch: Optional[int] = None  # the size that it was held to, if any

    @property
    def title(self) -> str:
        return f"{self.signals}, batch {self.batch}" if self.batch else self.signals

    @property
    def fault(self) -> Optional[str]:
        """Why this fails the check, if it does."""
        where = f"on {self.signals} signals" + f" at batch {self.batch}" * bool(self.batch)
        if self.agreed < LEAST_AGREEMENT * self.sure:
            return (
                f"{where}, only {self.agreed:,} of {self.sure:,} sure labels "
                f"match the reference's, and {LEAST_AGREEMENT:.0%} must"
            )
        for level, error in enumerate(self.level_errors, 1):
            if error > MOST_LEVEL_ERROR:
                return (
                    f"{where}, level {level}'s probabilities are {error:.3f} "
                    f"from the reference's, and the limit is {MOST_LEVEL_ERROR}"
                )
        if self.mark_error is not None and self.mark_error > MOST_MARK_ERROR:
            return (
                f"{where}, the beats and waves are "
                f"{self.mark_error:.3f} from the reference's, and the limit is {MOST_MARK_ERROR}"
            )
        return None


def parity_signals(
    model: AnyModel,
    names: Sequence[str] = (),
    rate: Optional[float] = None,
    lead: Sequence[str] = (),
) -> Signals:
    """Simulated signals, and windows from the recordings `names` if there are any."""
    signals = {"simulated": task_of(model).parity_examples(model, range(_PEOPLE))}
    if names:
        recordings = recording_names(names)
        signals["recorded"] = sampled_examples(model, recordings, _MOST_RECORDED, rate, lead)
    return signals


def answers_of(
    backend: Runner,
    signals: Sequence[np.ndarray],
    report: Optional[Report] = None,
    stage: str = "",
    size: Optional[int] = None,
) -> Answers:
    """Play the signals through `backend`, in batches of `size` or of as many as it takes."""
    if not isinstance(backend, Backend):  # its one result stands for a level too
        run = partial(_forward_in_batches, backend, size) if size else backend.forward
        results = []
        for example in signals:
            results.append(task_of(backend.model).predictions(backend.model, example, run))
            if report:
                report(stage, len(results), len(signals))
        return Answers(np.concatenate(results)[:, -1], np.concatenate(results))
    size = size or backend.streams
    starts = range(0, len(signals), size)
    length = len(signals[0])
    fused = np.empty((len(signals), length, len(backend.model.classes)))
    votes = np.empty((len(signals), length, backend.model.levels, fused.shape[-1]))
    marks = (
        np.empty((len(signals), length, DELINEATION_SIZE), "f4")
        if backend.model.delineates
        else None
    )
    for done, start in enumerate(starts):
        batch = np.array(signals[start : start + size])
        streams, rows = list(range(len(batch))), slice(start, start + len(batch))
        for stream in streams:
            backend.reset(stream)
        for second in range(length):
            scores = backend.step(streams, batch[:, second])
            fused[rows, second], votes[rows, second] = scores[:2]
            if marks is not None:
                marks[rows, second] = scores.features[:, -DELINEATION_SIZE:]
            if report:
                report(stage, done * length + second + 1, len(starts) * length)
    return Answers(np.concatenate(fused), np.concatenate(votes), marks)


def _forward_in_batches(runner: Runner, size: int, part: int, images: np.ndarray) -> np.ndarray:
    """A short batch is filled from its end, where an engine's faults are likelier to lie."""
    results = []
    for start in range(0, len(images), size):
        some = images[start : start + size]
        filled = np.resize(some[::-1], (size, *some.shape[1:]))[::-1]
        results.append(runner.forward(part, filled)[-len(some) :])
    return np.concatenate(results)


def compare(origin: str, expected: Answers, found: Answers) -> Agreement:
    """Hold `found` to the reference's answers. What is not a number is as wrong as can be."""
    ranked = np.sort(expected.fused, axis=1)
    sure = ranked[:, -1] - ranked[:, -2] >= SURE_LEAD
    same = expected.fused.argmax(axis=1) == found.fused.argmax(axis=1)
    errors = np.fmin(np.abs(found.fused - expected.fused), 1)
    moved = np.fmin(np.abs(found.votes - expected.votes).sum(axis=2) / 2, 1)
    scored = expected.votes.any(axis=2).sum(axis=0)
    counts = len(sure), int(sure.sum()), int((sure & same & (errors < 1).all(axis=1)).sum())
    level_errors, mark_error = (moved.sum(axis=0) / scored).tolist(), None
    if expected.marks is not None and found.marks is not None:
        mark_error = _mark_error(expected.marks, found.marks)
    return Agreement(origin, *counts, float(errors.max()), level_errors, mark_error)


def _mark_error(expected: np.ndarray, found: np.ndarray) -> float:
    """Most instants bear no mark, so what moved is taken as a share of what is marked."""
    right, given = ((1 + np.tanh(logits / 2)) / 2 for logits in (expected, found))
    moved = np.fmin(np.abs(given - right), 1)
    instants = INSTANTS_PER_CELL * CELL_RATE
    kinds = slice(instants), slice(instants, BEAT_LOGITS), slice(BEAT_LOGITS, None)
    return max(float(moved[..., x].sum() / max(right[..., x].sum(), 1)) for x in kinds)


def check_parity(
    backend: Runner, signals: Signals, report: Optional[Report] = None
) -> List[Agreement]:
    """Run `backend` and the reference on the signals of each origin, at each of its batch sizes."""
    agreements = []
    for origin, given in signals.items():
        with open_named(backend.model.reference, backend.model, len(given)) as reference:
            expected = answers_of(reference, given, report, f"reference on {origin} signals")
        for size in backend.batch_sizes or [0]:
            # Signals come round again, until every row of the last batch has one.
            spare = -len(given) % size if size and isinstance(backend, Backend) else 0
            played = list(islice(cycle(given), len(given) + spare))
            found = answers_of(backend, played, report, f"{backend.name} on {origin} signals", size)
            agreements.append(
                compare(origin, _repeated(expected, found), found)._replace(batch=size or None)
            )
    return agreements


def _repeated(expected: Answers, found: Answers) -> Answers:
    pairs: Any = zip(expected, found)
    return Answers(*(None if x is None else np.resize(x, y.shape) for x, y in pairs))  # type: ignore[arg-type]


def parity_fault(agreements: Sequence[Agreement]) -> Optional[str]:
    """The first reason to fail, or None for a pass."""
    return next((each.fault for each in agreements if each.fault), None)


def parity_advice(precision: str) -> str:
    """What to try after a failure."""
    return {
        "int8": "Run 'ecg-edge calibrate' on more recordings or with another --method, or use "
        "--precision fp16.",
        "fp16": "Use --precision fp32.",
        "fp32": "Use --backend reference, and report this as a bug.",
    }[precision]


def circumstances(backend: Runner) -> Dict[str, Optional[str]]:
    """What a bug report needs to know of the software, the GPU and the model."""
    found, model = probe(), backend.model
    return {
        "version": __version__,
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "python": platform.python_version(),
        "numpy": np.__version__,
        "gpu": str(found.gpu) if found.gpu else None,
        "cuda": found.cuda,
        "tensorrt": found.tensorrt,
        "pycuda": found.pycuda,
        "model": model.name,
        "weights": weights_hash(model)[:16],
        "backend": backend.name,
        "precision": backend.precision,
        **({"scales": scales_of(model).method} if backend.precision == "int8" else {}),
    }


def parity_lines(agreements: Sequence[Agreement]) -> Iterator[str]:
    """The check's figures as a table, with a column for each origin."""
    rows = [
        ["signals", *(each.title for each in agreements)],
        ["decisions", *(f"{each.decisions:,}" for each in agreements)],
        ["the reference is sure of", *(f"{each.sure:,}" for each in agreements)],
        ["of those, the same label", *(f"{each.agreed:,}" for each in agreements)],
        ["largest error", *(figure(each.largest_error, 6) for each in agreements)],
    ]
    for level, errors in enumerate(zip(*(each.level_errors for each in agreements)), 1):
        title = f"mean error of level {level}" if agreements[0].level_errors[1:] else "mean error"
        rows.append([title, *(figure(error, 6) for error in errors)])
    if agreements[0].mark_error is not None:
        rows.append(
            ["error of beats and waves", *(figure(each.mark_error, 6) for each in agreements)]
        )
    return iter(aligned(rows))
