"""What a kind of model must bring, so that no command needs to know which kind it has."""

from abc import ABC, abstractmethod
from typing import (
    Any,
    ContextManager,
    Dict,
    Generic,
    Iterable,
    Iterator,
    List,
    Mapping,
    Optional,
    Sequence,
    Tuple,
    Type,
)

import numpy as np

from edge.backends.base import Runner
from edge.events import Beat, Channel, Decision, Status, Summary
from edge.models.base import Head, RunPart, SomeModel
from edge.models.entries import Arrays, Entry
from edge.outputs.base import Output

EXAMPLE_SECONDS = 20  # of a simulated example


class RecordClassifier(ABC, Generic[SomeModel]):
    """Takes whole recordings through a model that the run loop cannot stream.

    `rate` and `decimal` are for files that leave those in doubt.
    """

    gives_diagnoses = False  # whether `findings` lists its classes, and so is what is scored

    def __init__(
        self,
        model: SomeModel,
        runner: Runner,
        rate: Optional[float] = None,
        decimal: Optional[str] = None,
    ) -> None:
        self.model, self.runner = model, runner
        self._rate, self._decimal = rate, decimal

    @property
    def caveat(self) -> str:
        """What a user must know of any result."""
        vf = "" if self.gives_diagnoses else " cannot tell VF, and"
        return f"{self.runner.model.name}{vf} raises no alarms."

    @abstractmethod
    def open(self, given: Any) -> ContextManager[Any]:
        """Open a file by its name, or an array, as the `source` that the other methods take."""

    @abstractmethod
    def classify(self, source: Any, output: Output) -> Summary:
        """Give the recording's events to `output`."""

    @abstractmethod
    def report_page(self, source: Any, output: Output, maker: str) -> Iterable[str]:
        """As `classify`, and return the report's HTML in pieces. `maker` names the program."""


class Attachment:
    """A model that runs beside the rhythm model on one stream, and revises its labels or its beats.

    This base class changes nothing. `leads` are those that are read, and `limits` are the alarms'.
    """

    window: Optional[float] = None  # the seconds that a label rests on, if that is fixed

    def __init__(
        self,
        runner: Runner,
        source: str,
        rate: float,
        leads: Sequence[Channel],
        limits: Mapping[str, float],
    ) -> None:
        self.statuses: List[Status] = []  # for the caller to take
        self._runner, self._rate = runner, rate

    def keep_episodes(self) -> None:
        """Have the summary list the episodes of this model's own labels, if it gives any."""

    def push(self, samples: np.ndarray) -> None:
        """Take the next raw samples by leads, before the decisions that they complete."""

    def revise(self, decisions: Sequence[Decision]) -> Iterable[Decision]:
        """The next decisions, as they are to be given. Each adds its `statuses` in its turn."""
        return decisions

    def beats(self, decisions: Sequence[Decision]) -> Iterable[Iterable[Beat]]:
        """For each of the next decisions, the labelled beats that are complete with it."""
        return (map(Beat, each.beats, each.beat_labels) for each in decisions)

    def finish(self, last_beats: List[Beat]) -> List[Beat]:
        """The labelled beats that remain at the end, given those that no decision held."""
        return last_beats

    def summarise(self, summary: Summary) -> Summary:
        """The summary so far, as it is to be given."""
        return summary


class Task(ABC, Generic[SomeModel]):
    """One kind of model: how it is read, and how it is calibrated and checked.

    An example is an input to calibrate or to check with: a window of conditioned seconds, a batch
    of beats or a prepared record.
    """

    # What follows the model's name in the error for one who gives it as a rhythm model.
    not_a_rhythm_model = "is no rhythm model."
    labels_beats = False  # whether its attachment labels the beats, and not the decisions
    record_classifier: Optional[Type[RecordClassifier[SomeModel]]] = None
    attachment: Optional[Type[Attachment]] = None

    @abstractmethod
    def model_from(self, head: Head, manifest: Entry, arrays: Arrays) -> SomeModel:
        """The model that a manifest describes."""

    @abstractmethod
    def simulated_examples(self, model: SomeModel, seeds: Iterable[int]) -> List[np.ndarray]:
        """One example per seed: a new person each, and every rhythm in turn."""

    @abstractmethod
    def recorded_examples(
        self, model: SomeModel, name: str, rate: Optional[float], lead: Optional[Sequence[str]]
    ) -> Iterator[np.ndarray]:
        """The examples in a recording of any length."""

    @abstractmethod
    def predictions(self, model: SomeModel, example: np.ndarray, run: RunPart) -> np.ndarray:
        """The (occasions, predictions, classes) probabilities of a window, its beats or steps."""

    def with_gain(self, model: SomeModel, gain: Tuple[float, float]) -> SomeModel:
        """The model, told the units per millivolt and the zero of sources that state no unit."""
        return model

    def named_leads(self, model: SomeModel) -> Tuple[str, ...]:
        """The leads that its attachment needs. With none, it takes a source's first."""
        return ()

    def prediction_parts(self, model: SomeModel) -> Dict[str, Tuple[int, ...]]:
        """Each prediction that a model gives, and the parts it rests on. The last is its result."""
        return {"result": tuple(model.parts)}

    def parity_examples(self, model: SomeModel, seeds: Iterable[int]) -> List[np.ndarray]:
        """The simulated examples on which a back end is held to the reference."""
        return self.simulated_examples(model, seeds)

    def timed_examples(self, model: SomeModel, example: np.ndarray) -> Dict[str, np.ndarray]:
        """What `bench` times as a whole besides the single networks, by its title."""
        return {}


def simulated_person(seed: int, rate: int, seconds: int = EXAMPLE_SECONDS) -> np.ndarray:
    """One lead in millivolts. The seed chooses the person and the rhythm."""
    from edge.sources.simulator.heart import RHYTHMS, simulate  # a monitor starts without it

    return simulate([(RHYTHMS[seed % len(RHYTHMS)], seconds)], rate, seed, varied=True)
