"""Train on the user's records and the simulator's, towards the old answers as the labels mend them.

A label says which outputs are right. The target is the old model's answer, weighed by that. So
where no label speaks, the target is the old answer itself.
"""

import copy
from dataclasses import replace
from pathlib import Path
from typing import List, Sequence, Tuple

import numpy as np
import torch
from torch import Tensor, nn

from edge.errors import EdgeError
from edge.models.delineation import INSTANTS_PER_CELL
from edge.models.rhythm import RhythmModel
from edge.sources.simulator.faults import FAULTS, simulate_fault
from edge.sources.simulator.heart import simulate
from edge.training.fitting import optimise
from edge.training.recipes import TuningRecipe
from edge.training.runs import Report, Run, claim, step_reporter
from edge.training.trunk.batches import CONDITIONING, WINDOW, Batch, draw_batch
from edge.training.trunk.corpus import Corpus
from edge.training.trunk.export import model_from_trunk
from edge.training.trunk.labels import OUTPUTS, Rhythm
from edge.training.trunk.loss import right_outputs
from edge.training.trunk.network import LEVELS, TrunkNetwork
from edge.training.trunk.noise import reshaped
from edge.training.trunk.restore import network_from_model
from edge.training.trunk.sampling import Sampler
from edge.training.trunk.strips import RATE, Strip, at_times, excerpt, uniform_strip
from edge.training.trunk.synthesis import SEEDS, simulated_strip
from edge.training.tuning.records import Record

_SHARES = {
    "own": 0.5,
    "simulator": 0.2,
    "ectopy": 0.15,
    "arrest": 0.1,
    "fault": 0.05,
}  # of the rows
_ARRESTS = ("vf", "fine-vf", "vt", "asystole")
_ECTOPIC = ("pac", "pac", "pvc", "trigeminy", "svt", "atrial-tachycardia", "flutter", "lbbb")
_SPEEDS, _LABELLED_SPEEDS = (0.85, 1.15), (0.95, 1.05)  # a record's label may rest on its rate
_SIMULATED_SECONDS, _NOISE_SECONDS = 15, 200
_WEIGHTS = {"beats": 7.0, "classes": 4.0, "bundle": 0.6, "level": 0.4}
_WAY_BACK = 0.3
_LEAST_PROBABILITY = 1e-6  # of an old answer, so that a label can overrule it


def check_base(base: RhythmModel) -> None:
    """Refuse a model that the torch network cannot stand for."""
    if not base.delineates or (base.outputs, base.conditioning) != (OUTPUTS, CONDITIONING):
        raise EdgeError(
            f"{base.name} was not made by this release's rhythm recipe. Give --from rhythm, or a "
            "model that was tuned from it."
        )


def arrest(kind: str, before: int, seconds: int, seed: int) -> np.ndarray:
    """A simulated person's sinus rhythm for `before` seconds, and then another, or `asystole`."""
    if kind != "asystole":
        return simulate([("sinus", before), (kind, seconds - before)], RATE, seed, varied=True)
    beats = simulate([("sinus", before)], RATE, seed, varied=True)
    still = np.random.RandomState(seed).normal(beats[-1], 0.01, (seconds - before) * RATE)
    return np.concatenate((beats, still))


class _OwnSampler(Sampler):
    """Needs no public set. Only the user's strips have labels."""

    def __init__(self, records: Sequence[Record]) -> None:
        kinds = ("motion", "drift", "white-noise")
        noise = [simulate_fault(kind, _NOISE_SECONDS, RATE) for kind in kinds]
        self.corpus, self.shares, self._records = Corpus({}, (), noise), _SHARES, records
        # By kind, so that a rare class of beat or rhythm is drawn as often as a common one.
        places = [(at, *place) for at, record in enumerate(records) for place in _places(record)]
        kinds_found = sorted({kind for _, kind, _ in places})
        self._places = [[(at, t) for at, x, t in places if x == kind] for kind in kinds_found]

    def draw(self, source: str, seconds: int, random: np.random.Generator) -> Strip:
        seed = int(random.integers(SEEDS))
        if source == "own":
            return self._own(seconds, random)
        if source == "simulator":
            samples = simulated_strip(min(seconds, _SIMULATED_SECONDS), random).leads[0]
        elif source == "ectopy":  # or records with none would teach that there is none
            script = [(str(random.choice(_ECTOPIC)), min(seconds, _SIMULATED_SECONDS))]
            samples = simulate(script, RATE, seed, varied=True)
        elif source == "arrest":
            seconds = min(seconds, _SIMULATED_SECONDS)
            samples = arrest(str(random.choice(_ARRESTS)), seconds // 3, seconds, seed)
        else:
            samples = simulate_fault(str(random.choice(list(FAULTS))), min(seconds, 9), RATE, seed)
        return uniform_strip(samples[None], Rhythm.UNKNOWN)

    def _own(self, seconds: int, random: np.random.Generator) -> Strip:
        places = self._places[random.integers(len(self._places))]
        at, times = places[random.integers(len(places))]
        record = self._records[at]
        speed = random.uniform(*(_LABELLED_SPEEDS if record.label else _SPEEDS))
        seconds = min(seconds, int(record.end / speed))
        start = random.choice(times) - random.uniform(0.2, 0.9) * seconds * speed
        start = np.clip(start, 0, record.end - seconds * speed)
        leads = random.permutation(len(record.strip.leads))[:2]
        strip, *others = (excerpt(record.strip, x, start, seconds, speed) for x in leads)
        # A few minutes show few shapes, and the heart's axis turns with the posture.
        samples = strip.leads[0]
        if others and random.random() < 0.6:
            samples = samples + random.uniform(-0.8, 0.8) * others[0].leads[0]
        if random.random() < 0.5:
            samples = reshaped(samples, RATE, random)
        return strip._replace(leads=samples[None])


def _places(record: Record) -> List[Tuple[str, np.ndarray]]:
    """The instants of each kind of beat and rhythm that the record has."""
    beats, t = record.strip.beats, np.arange(0, record.end, 1.0)
    beats, rhythms = beats[beats["t"] < record.end], at_times(record.strip.rhythms, t)
    places = [(str(label), beats["t"][beats["label"] == label]) for label in "NSVFQ"]
    places += [(rhythm.name, t[rhythms == rhythm]) for rhythm in list(Rhythm)[1:]]
    return [each for each in places if len(each[1])] or [("none", t)]


def tuned(
    base: RhythmModel, records: Sequence[Record], run: Run[TuningRecipe], out: Path, report: Report
) -> RhythmModel:
    """The model after training. The same call resumes a broken run."""
    listing = [(each.name, each.label, each.end, each.strip.beats.tolist()) for each in records]
    checkpoint = claim(out, run, (base.name, base.description, listing)) / "tuning.pt"
    sampler, recipe = _OwnSampler(records), run.recipe

    def batch_at(step: int) -> Batch:
        return draw_batch(sampler, recipe.batch, np.random.default_rng([run.seed, step]))

    network = network_from_model(base, batch_at(recipe.steps).spectrograms)
    teacher = copy.deepcopy(network).to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    # All that marks the waves stays as it is, and so do the intervals.
    for part in (network.stem, network.fine, network.delineation, network.waves):
        part.requires_grad_(False)

    def loss_at(step: int, device: torch.device) -> Tensor:
        # Its batch norms keep the statistics of many people.
        return _loss(network.eval(), teacher.to(device), batch_at(step), device)

    on_step = step_reporter("tuning", recipe.steps, report)
    optimise(network, loss_at, recipe.steps, recipe.optimisation, checkpoint, on_step)
    with torch.no_grad():  # Wortsman et al. (2022): part of the way back keeps most of the gain
        for new, old in zip(network.parameters(), teacher.cpu().parameters()):
            new.lerp_(old, _WAY_BACK)
    description = f"{base.name}, tuned on {len(records):,} records of {run.data.absolute().name}"
    model = model_from_trunk(out.absolute().name, description, network)
    return replace(model, fusion_weights=base.fusion_weights)


def _loss(
    network: TrunkNetwork, teacher: TrunkNetwork, batch: Batch, device: torch.device
) -> Tensor:
    def tensor(array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(device)

    given = (tensor(batch.spectrograms), torch.zeros(1, dtype=torch.long, device=device))
    with torch.no_grad():
        old = teacher(*given)
    new = network(*given)
    (near, classes, bundle), (old_near, old_classes, old_bundle) = (
        each.beats.transpose(1, 2).tensor_split((INSTANTS_PER_CELL, -1), dim=2)
        for each in (new, old)
    )
    marked, weights = tensor(batch.beats).view(near.shape), tensor(batch.beat_classes)
    nearness = torch.where(marked.isfinite(), marked, old_near.sigmoid())
    # Only the cells of a beat have a class.
    share = torch.maximum(nearness.amax(dim=2), weights[..., 0].isfinite().float())
    share = share / share.sum().clamp(min=1)
    binary = nn.functional.binary_cross_entropy_with_logits
    loss = _WEIGHTS["beats"] * binary(near, nearness)
    loss += _WEIGHTS["classes"] * (share * _cost(classes, old_classes, weights.nan_to_num(1))).sum()
    loss += _WEIGHTS["bundle"] * binary(
        bundle, old_bundle.sigmoid(), share[..., None], reduction="sum"
    )

    rows, firsts, lengths = batch.windows.T[:, :, None]
    seconds = firsts + np.arange(WINDOW) % lengths
    counts = batch.rhythms[rows, seconds]
    for level in range(1, LEVELS + 1):
        logits = network.logits(level, new.features[rows, seconds])
        old_logits = teacher.logits(level, old.features[rows, seconds]).detach()
        right = right_outputs(counts.reshape(len(counts), logits.shape[1], -1, counts.shape[-1]))
        loss += _WEIGHTS["level"] * _cost(logits, old_logits, tensor(right)).mean()
    return loss


def _cost(logits: Tensor, old_logits: Tensor, right: Tensor) -> Tensor:
    """The cross-entropy with the old answer, once that is weighed by what is `right`."""
    target = (old_logits.softmax(dim=-1) + _LEAST_PROBABILITY) * right
    return -(target / target.sum(dim=-1, keepdim=True) * logits.log_softmax(dim=-1)).sum(dim=-1)
