"""Train on the user's records and the simulator's, towards the old answers as the labels mend them.

A label says which outputs are right. The target is the old model's answer, weighed by that. So
where no label speaks, the target is the old answer itself.
"""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from edge.errors import EdgeError
from edge.models.delineation import INSTANTS_PER_CELL
from edge.models.rhythm import RhythmModel
from edge.training.fitting import optimise
from edge.training.recipes import TuningRecipe
from edge.training.runs import Report, Run, claim, step_reporter
from edge.training.trunk.batches import CONDITIONING, WINDOW, Batch, draw_batch
from edge.training.trunk.export import model_from_trunk
from edge.training.trunk.labels import OUTPUTS
from edge.training.trunk.loss import right_outputs
from edge.training.trunk.network import LEVELS, TrunkNetwork
from edge.training.trunk.restore import network_from_model
from edge.training.tuning.records import Record
from edge.training.tuning.sampling import TuningSampler

_WEIGHTS = {"beats": 7.0, "classes": 4.0, "bundle": 0.6, "level": 0.4}
_JOINED = 0.9  # of the cost of a class, which rests on two leads together
_LEAST_PROBABILITY = 1e-6  # of an old answer, so that a label can overrule it


def check_base(base: RhythmModel) -> None:
    """Refuse a model that the torch network cannot stand for."""
    if not base.delineates or (base.outputs, base.conditioning) != (OUTPUTS, CONDITIONING):
        raise EdgeError(
            f"{base.name} was not made by this release's rhythm recipe. Give --from rhythm, or a "
            "model that was tuned from it."
        )


def tuned(
    base: RhythmModel, records: Sequence[Record], run: Run[TuningRecipe], out: Path, report: Report
) -> RhythmModel:
    """The model after training. The same call resumes a broken run."""
    listing = [(each.name, each.label, each.end, each.strip.beats.tolist()) for each in records]
    checkpoint = claim(out, run, (base.name, base.description, listing)) / "tuning.pt"
    sampler, recipe = TuningSampler(records), run.recipe

    def batch_at(step: int) -> Batch:
        return draw_batch(sampler, 3 * recipe.batch, np.random.default_rng([run.seed, step]))

    network = network_from_model(base, batch_at(recipe.steps).spectrograms)
    teacher = copy.deepcopy(network).to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    # All that marks the waves stays as it is, and so do the intervals.
    for part in (network.stem, network.fine, network.delineation, network.waves):
        part.requires_grad_(False)

    def loss_at(step: int, device: torch.device) -> Tensor:
        # Its batch norms keep the statistics of many people.
        return _loss(network.eval(), teacher.to(device), batch_at(step), device)

    on_step = step_reporter("tuning", recipe.steps, report)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # on a busy machine, several take seven times as long
    try:
        optimise(network, loss_at, recipe.steps, recipe.optimisation, checkpoint, on_step)
    finally:
        torch.set_num_threads(threads)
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
    costs = _class_costs(classes, old_classes, weights.nan_to_num(1))
    loss += _WEIGHTS["classes"] * (share * costs).sum()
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


def _class_costs(logits: Tensor, old_logits: Tensor, right: Tensor) -> Tensor:
    """Live, a beat's class is by the leads' mean logits. One that cannot tell must not insist."""
    first, second, simulated = _cost(logits, old_logits, right).chunk(3)
    joined = _cost(*((x.chunk(3)[0] + x.chunk(3)[1]) / 2 for x in (logits, old_logits, right)))
    return torch.cat((first.lerp(joined, _JOINED), second.lerp(joined, _JOINED), simulated))


def _cost(logits: Tensor, old_logits: Tensor, right: Tensor) -> Tensor:
    """The cross-entropy with the old answer, once that is weighed by what is `right`."""
    target = (old_logits.softmax(dim=-1) + _LEAST_PROBABILITY) * right
    return -(target / target.sum(dim=-1, keepdim=True) * logits.log_softmax(dim=-1)).sum(dim=-1)
