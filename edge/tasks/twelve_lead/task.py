"""The twelve-lead models' entries in the registry. An example is the leads of a prepared block."""

from functools import partial
from typing import Dict, Iterable, Iterator, List, Optional, Sequence

import numpy as np

from edge.leads import all_leads
from edge.models.base import Head, RunPart
from edge.models.entries import Arrays, Entry
from edge.sources.files.twelve_leads import TwelveLeads
from edge.tasks.base import EXAMPLE_SECONDS, Task, simulated_person
from edge.tasks.twelve_lead.inference import AttentionMean, read_segment, steps_of
from edge.tasks.twelve_lead.model import (
    HEAD,
    TRUNK,
    FindingsModel,
    TwelveLeadModel,
    findings_model_from,
    twelve_lead_model_from,
)
from edge.tasks.twelve_lead.preparation import RATE, prepared_blocks
from edge.tasks.twelve_lead.records import FindingsClassifier, SomeLeadsModel, TwelveLeadClassifier

_TIMED_SECONDS = 10
_MOST_BEATS = 5 * EXAMPLE_SECONDS
_FLOOR = 0.05  # added to each probability, so that shares of next to nothing stay even
_LEAD_SHAPES = {  # so much of the simulated lead, and so much of its slope, which makes an S wave
    "I": (0.6, 0.0),
    "II": (1.0, 0.0),
    "V1": (-0.6, 0.2),
    "V2": (-0.4, 0.9),
    "V3": (0.4, 0.9),
    "V4": (1.0, 0.5),
    "V5": (1.1, 0.2),
    "V6": (0.9, 0.0),
}


class _LeadsTask(Task[SomeLeadsModel]):
    not_a_rhythm_model = (
        "needs twelve leads, and this reads one. "
        "Give a twelve-lead file to 'ecg-edge classify' or 'report'."
    )

    def simulated_examples(self, model: SomeLeadsModel, seeds: Iterable[int]) -> List[np.ndarray]:
        return [model.prepare(_simulated(x, model.rate), model.rate, True).leads for x in seeds]

    def recorded_examples(
        self, model: SomeLeadsModel, name: str, rate: Optional[float], lead: Optional[Sequence[str]]
    ) -> Iterator[np.ndarray]:
        """The start of each block of the recording."""
        with TwelveLeads(name, rate) as source:
            for block in prepared_blocks(source, model.prepare):
                yield block.leads[:, : EXAMPLE_SECONDS * model.rate]

    def timed_examples(self, model: SomeLeadsModel, example: np.ndarray) -> Dict[str, np.ndarray]:
        return {f"a record of {_TIMED_SECONDS} s": example[:, : _TIMED_SECONDS * model.rate]}


class TwelveLeadTask(_LeadsTask[TwelveLeadModel]):
    """The kind `twelve-lead`."""

    record_classifier = TwelveLeadClassifier

    def model_from(self, head: Head, manifest: Entry, arrays: Arrays) -> TwelveLeadModel:
        return twelve_lead_model_from(head, manifest, arrays)

    def predictions(self, model: TwelveLeadModel, example: np.ndarray, run: RunPart) -> np.ndarray:
        """One for each feature step."""
        return np.array([[step.probabilities] for step in steps_of(model, [example], run)])


class FindingsTask(_LeadsTask[FindingsModel]):
    """The kind `twelve-lead-findings`."""

    record_classifier = FindingsClassifier

    def model_from(self, head: Head, manifest: Entry, arrays: Arrays) -> FindingsModel:
        return findings_model_from(head, manifest, arrays)

    def predictions(self, model: FindingsModel, example: np.ndarray, run: RunPart) -> np.ndarray:
        """One for each second: each class's share of the probabilities for the record so far.

        Two precisions may find different beats, so the head always runs once, on as many rows.
        """
        mean, has_run = AttentionMean(len(model.classes)), []

        def run_evenly(part: int, images: np.ndarray) -> np.ndarray:
            has_run.append(True)
            rows = max(_MOST_BEATS, len(images))
            return run(part, np.resize(images, (rows, *images.shape[1:])))[: len(images)]

        shares = np.full((-(-example.shape[1] // RATE), 1, len(model.classes)), _FLOOR)
        delineation = model.trunk.delineate(example, partial(run, TRUNK))
        for beat in read_segment(example, delineation, run_evenly)[0]:
            mean.add(beat.logits, beat.scores)
            found = mean.diagnoses()
            if found is not None:
                shares[int(beat.start) :] = _FLOOR + found
        if not has_run:
            run_evenly(HEAD, np.zeros((1, *model.head.input_shape), np.float32))
        return shares / shares.sum(axis=-1, keepdims=True)


def _simulated(seed: int, rate: int) -> np.ndarray:
    """Twelve leads from one simulated lead: each has its usual sign, and noise of its own."""
    samples, chance, leads = simulated_person(seed, rate), np.random.RandomState(seed), {}
    for name, (size, slope) in _LEAD_SHAPES.items():
        wave = chance.normal(size, 0.15) * samples + slope * np.gradient(samples) * rate / 100
        leads[name] = wave + chance.normal(0, 0.015, len(samples))
    return all_leads(leads)
