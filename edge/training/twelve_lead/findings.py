"""Train a findings model on real records, variants of them, and synthetic diagnoses."""

from collections import Counter
from pathlib import Path
from typing import Callable, Dict, Iterable, Iterator, List, NamedTuple, Sequence, Tuple

import numpy as np

from edge.backends.choice import open_runner
from edge.errors import EdgeError
from edge.models.graph import Builder, Conv, Dense, Network
from edge.models.joins import Reshape
from edge.models.rhythm import RhythmModel
from edge.models.store import DEFAULT_MODEL, fingerprint
from edge.sources.files.diagnoses import (
    DIAGNOSES,
    NORMAL,
    DiagnosedRecord,
    diagnosed_records,
    graded_records,
)
from edge.sources.files.twelve_leads import TwelveLeads
from edge.tasks.registry import load_model
from edge.tasks.twelve_lead.beats import Beats, find_beats
from edge.tasks.twelve_lead.delineation import RHYTHMS, Delineation, Trunk
from edge.tasks.twelve_lead.features import SIZE, features_of
from edge.tasks.twelve_lead.inference import FEWEST_BEATS, is_readable
from edge.tasks.twelve_lead.model import HEAD_INPUT, TRUNK, FindingsModel
from edge.tasks.twelve_lead.preparation import (
    INDEPENDENT,
    RATE,
    SCALED_LEADS,
    prepared_blocks,
    to_millivolts,
)
from edge.training.recipes import FindingsRecipe
from edge.training.runs import Report, Run, claim, description_of, reported
from edge.training.twelve_lead.head import Labels, choose_thresholds, fit_heads, network_from_heads
from edge.training.twelve_lead.synthesis import SYNTHESES, varied

_SECONDS = 11  # a resting ECG, and the second by which the trunk lags
_MOST_VARIANTS = 5  # of one record
_VARIANT_SHARE = 0.35  # of the other records, so that noise is no sign of a rare diagnosis


class Example(NamedTuple):
    """A prepared record, its beats, and for each of DIAGNOSES 1, 0, or NaN where in doubt."""

    record: int  # the number of the real record that it was made from
    is_real: bool
    leads: np.ndarray
    beats: Beats
    targets: np.ndarray


def train_findings(run: Run[FindingsRecipe], out: Path, report: Report) -> FindingsModel:
    """Train on all but the test splits, over a frozen copy of the default model's trunk."""
    records, rhythm = diagnosed_records(run.data, "train"), load_model(DEFAULT_MODEL)
    listing = [(x.path.name, sorted(x.present), sorted(x.doubtful)) for x in records]
    checkpoints = claim(out, run, (listing, fingerprint(rhythm)))
    trunk = trunk_from_model(rhythm)
    features, labels = features_and_labels(readable_examples(records, trunk, run, report))
    if labels.is_real.sum() < run.recipe.folds:
        raise EdgeError(
            f"Only {labels.is_real.sum()} records of {run.data} show readable beats. "
            f"Give at least {run.recipe.folds}."
        )
    heads, logits = fit_heads(features, labels, run, checkpoints, report)
    head = network_from_heads(heads, choose_thresholds(logits, labels.targets[labels.is_real]))
    description = description_of(run, int(labels.is_real.sum()))
    return FindingsModel(out.absolute().name, description, DIAGNOSES, trunk, head)


def readable_examples(
    records: Sequence[DiagnosedRecord], trunk: Trunk, run: Run[FindingsRecipe], report: Report
) -> Iterator[Example]:
    """The examples that would get a diagnosis, delineated by the fastest back end."""
    outputs = np.zeros((2 * len(DIAGNOSES), SIZE), np.float32)
    blank = Network(HEAD_INPUT, (Dense(outputs, outputs[:, 0], relu=False),), softmax=False)
    with open_runner("auto", FindingsModel("training", "", DIAGNOSES, trunk, blank))[0] as runner:

        def delineated(leads: np.ndarray) -> Delineation:
            return trunk.delineate(leads, lambda x: runner.forward(TRUNK, x))

        bad_leads = list(_bad_leads(graded_records(run.data, "train", "unacceptable"), delineated))
        numbers = reported(range(len(records)), "marking beats", report)
        examples = _examples_of(records, numbers, run, delineated, bad_leads)
        yield from (x for x in examples if is_readable(x.beats).sum() >= FEWEST_BEATS)


def features_and_labels(examples: Iterable[Example]) -> Tuple[List[np.ndarray], Labels]:
    """All that the head needs of them, which is a small part of their size."""
    features, rows = [], []
    for each in examples:
        features.append(features_of(each.beats)[is_readable(each.beats)])
        rows.append((each.record, each.is_real, each.targets))
    return features, Labels(*(np.array([row[at] for row in rows]) for at in range(3)))


def _examples_of(
    records: Sequence[DiagnosedRecord],
    numbers: Iterable[int],
    run: Run[FindingsRecipe],
    delineated: Callable[[np.ndarray], Delineation],
    bad_leads: Sequence[np.ndarray],
) -> Iterator[Example]:
    """Those made from the records with these numbers. The rarer a diagnosis, the more variants."""
    counts = Counter(name for record in records for name in record.present)
    for number in numbers:
        record, random = records[number], np.random.default_rng([run.seed, number])
        with TwelveLeads(str(record.path), record.rate or run.rate) as source:
            # The first block, which is all of a record of under two minutes.
            leads, _, uncalibrated, *_ = next(prepared_blocks(source, to_millivolts))
        values = [np.nan if x in record.doubtful else x in record.present for x in DIAGNOSES]
        targets = np.array(values, np.float32)
        beats = find_beats(leads, delineated(leads))
        yield Example(number, True, leads, beats, targets)
        rarest = min((counts[name] for name in record.present), default=len(records))
        wanted = np.clip(run.recipe.least_examples / rarest - 1, _VARIANT_SHARE, _MOST_VARIANTS)
        made = [
            (varied(leads, bad_leads, random), targets)
            for _ in range(int(wanted + random.random()))
        ]
        for name, synthesis in SYNTHESES.items():
            is_drawn = random.random() < run.recipe.synthetic_examples / len(records)
            is_free = not targets[DIAGNOSES.index(name)] and uncalibrated != SCALED_LEADS
            if is_drawn and is_free and synthesis.suits(record.present, beats):
                changed = synthesis.apply(leads, beats, random)
                if changed is not None:
                    is_varied = random.random() < 0.5
                    changed = varied(changed, bad_leads, random) if is_varied else changed
                    made.append((changed, _with_diagnosis(targets, name)))
        for each, its_targets in made:
            yield Example(number, False, each, find_beats(each, delineated(each)), its_targets)


def _bad_leads(
    paths: Sequence[Path], delineated: Callable[[np.ndarray], Delineation]
) -> Iterator[np.ndarray]:
    """A record is graded as a whole, so the trunk says which of its leads hold no ECG."""
    for path in paths:
        with TwelveLeads(str(path)) as source:
            leads = next(prepared_blocks(source, to_millivolts)).leads
        artefact = delineated(leads).rhythms.values[:, RHYTHMS.index("artefact")].mean(axis=1)
        yield from (x for x in leads[INDEPENDENT][artefact > 0.5] if x.any())


def _with_diagnosis(targets: np.ndarray, name: str) -> np.ndarray:
    targets = targets.copy()
    targets[[DIAGNOSES.index(NORMAL), DIAGNOSES.index(name)]] = 0, 1
    return targets


def trunk_from_model(model: RhythmModel) -> Trunk:
    """A copy of the trunk, widened to _SECONDS, with its first level in place of its features."""
    if (
        model.trunk is None
        or not model.delineates
        or (model.rate, model.outputs[: len(RHYTHMS)]) != (RATE, RHYTHMS)
    ):
        raise EdgeError(f"{model.name} has no trunk that marks beats. Reinstall ecg-edge.")
    narrow, graph = model.trunk, Builder()
    made: Dict[int, int] = {0: 0}  # each tensor's counterpart
    first_flat = next(at for at, x in enumerate(narrow.layers, 1) if isinstance(x, Reshape))
    for at, (layer, sources) in enumerate(zip(narrow.layers, narrow.sources()), 1):
        inputs = [made[each] for each in sources]
        if sources[1:] == (first_flat,):  # features meet delineation
            inputs[0] = _add_level(graph, model.networks[0], inputs[0])
        made[at] = graph.add(layer, *inputs)
    network = graph.network(narrow.input_shape, softmax=False)
    return Trunk(model.conditioning, model.stft, network).resized(_SECONDS)


def _add_level(graph: Builder, level: Network, features: int) -> int:
    """A level that reads one column, as convolutions over all of them."""
    for layer in level.layers:
        if isinstance(layer, Dense):
            kept = slice(len(RHYTHMS) if layer is level.layers[-1] else None)  # no still heart
            kernel = layer.weight[kept, :, None, None]
            features = graph.add(Conv(kernel, layer.bias[kept], layer.relu, causal=True), features)
    return graph.add(Reshape((len(RHYTHMS), 1, 1)))
