"""Inputs to calibrate and to check a model of any kind with, and its answers to them.

An example is a window of conditioned seconds, a batch of beats, or a prepared twelve-lead record.
"""

import random
from functools import partial
from typing import Dict, Iterable, Iterator, List, Optional, Tuple

import numpy as np

from edge.analysis.leads import steps_of
from edge.dsp.beat_windows import cuts_of
from edge.dsp.detection import detected_beats
from edge.dsp.leads import all_leads, blocks, prepared
from edge.errors import EdgeError
from edge.events import Samples
from edge.jobs.windows import recorded_windows, simulated_signals
from edge.models.beat_model import BeatModel
from edge.models.kinds import AnyModel, RunPart
from edge.models.leads_model import LeadsModel
from edge.models.model import TRUNK, Model
from edge.models.segments import level_image, level_inputs
from edge.sources.files.opening import open_recording
from edge.sources.files.twelve_leads import TwelveLeads
from edge.sources.simulator.heart import RHYTHMS, simulate

_SECONDS = 20  # of a simulated example, and at most of a twelve-lead one
_MOST_BEATS = 24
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


def verdict_parts(model: AnyModel) -> Dict[str, Tuple[int, ...]]:
    """Each verdict that a model gives, and the parts that it rests on. The last is its result."""
    if not isinstance(model, Model):
        return {"result": tuple(model.parts)}
    shared = () if model.trunk is None else (TRUNK,)
    levels = {f"level {level}": (*shared, level) for level in range(1, model.levels + 1)}
    return {**levels, "fused": tuple(model.parts)}


def verdicts(model: AnyModel, example: np.ndarray, run: RunPart) -> np.ndarray:
    """The (occasions, verdicts, classes) probabilities: of the window, each beat or each step."""
    if isinstance(model, BeatModel):
        return run(1, example)[:, None]
    if isinstance(model, LeadsModel):
        return np.array([[step.probabilities] for step in steps_of(model, [example], run)])
    segments = level_inputs(model, level_image(model, example.ravel(), partial(run, TRUNK)))
    means = [run(level, each).mean(axis=0) for level, each in enumerate(segments, 1)]
    votes = means @ model.class_table()
    return np.vstack((votes, model.fusion_table()[-1] @ votes))[None]


def simulated_examples(model: AnyModel, seeds: Iterable[int]) -> List[np.ndarray]:
    """One example per seed: a new person each, and every rhythm in turn."""
    if isinstance(model, Model):
        return simulated_signals(model, model.window_seconds, seeds)
    examples = []
    for seed in seeds:
        script = [(RHYTHMS[seed % len(RHYTHMS)], _SECONDS)]
        samples = simulate(script, model.rate, seed, varied=True)
        if isinstance(model, BeatModel):
            examples += _beats_in(model, samples, model.rate)
        else:
            leads = _as_twelve_leads(samples, model.rate, seed)
            examples.append(prepared(leads, model.rate, model.settings))
    return examples


def sampled_examples(
    model: AnyModel, names: Iterable[str], most: int, rate: Optional[float], lead: Optional[str]
) -> List[np.ndarray]:
    """Up to `most` examples in random order, drawn evenly from recordings of any length."""
    chance = random.Random(0)
    kept: List[np.ndarray] = []
    examples = (each for name in names for each in _recorded(model, name, rate, lead))
    for seen, example in enumerate(examples):
        place = int(chance.random() * (seen + 1))  # only random() is the same in every Python
        if len(kept) < most:
            kept.append(example)
            kept[place], kept[-1] = kept[-1], kept[place]
        elif place < most:
            kept[place] = example
    if not kept:
        raise EdgeError("The recordings hold no usable second. Give some with a clean ECG.")
    return kept


def _recorded(
    model: AnyModel, name: str, rate: Optional[float], lead: Optional[str]
) -> Iterator[np.ndarray]:
    if isinstance(model, Model):
        yield from recorded_windows(model, name, rate, lead)
    elif isinstance(model, BeatModel):
        with open_recording(name, rate, lead) as source:
            pieces = (each.values[None] for each in source.events() if isinstance(each, Samples))
            for block in blocks(pieces, source.rate):
                yield from _beats_in(model, block[0], source.rate)
    else:
        with TwelveLeads(name, rate) as leads:
            pieces = (each for each in leads.events() if isinstance(each, np.ndarray))
            for block in blocks(pieces, leads.rate):
                if block.shape[1] >= leads.rate:
                    yield prepared(block, leads.rate, model.settings)[:, : _SECONDS * model.rate]


def _as_twelve_leads(samples: np.ndarray, rate: int, seed: int) -> np.ndarray:
    """No model of the heart's field, but each lead has its usual sign, and noise of its own."""
    chance, leads = np.random.RandomState(seed), {}
    for name, (size, slope) in _LEAD_SHAPES.items():
        wave = chance.normal(size, 0.15) * samples + slope * np.gradient(samples) * rate / 100
        leads[name] = wave + chance.normal(0, 0.015, len(samples))
    return all_leads(leads)


def _beats_in(model: BeatModel, samples: np.ndarray, rate: float) -> List[np.ndarray]:
    """One batch, of the last beats, which have the most context. None if there is no beat."""
    cuts = cuts_of(samples, rate, detected_beats(samples, rate), model.window)[-_MOST_BEATS:]
    return [np.array([cut.image for cut in cuts])] if cuts else []
