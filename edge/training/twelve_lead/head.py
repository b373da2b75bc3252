"""A findings model's head in torch, its cross-validation by record, and its thresholds."""

from pathlib import Path
from typing import Callable, List, NamedTuple, Sequence, Tuple

import numpy as np
import torch
from torch import Tensor, nn

from edge.models.graph import Builder, Dense, Network
from edge.sources.files.diagnoses import DIAGNOSES, NORMAL
from edge.tasks.twelve_lead.features import GROUPS, SIZE
from edge.tasks.twelve_lead.inference import probabilities_from
from edge.tasks.twelve_lead.model import HEAD_INPUT
from edge.training.blocks import array_of
from edge.training.fitting import Batch, optimise
from edge.training.recipes import FindingsRecipe
from edge.training.runs import Report, Run, step_reporter

# Each tower's classes, and the features that it may read. With so few records, a class that could
# read everything would learn what merely goes with it, such as AF with ST depression.
_TOWERS = {
    "N": "rhythm ectopy pr width qrs st territories elevation depression",
    "AF": "rhythm ectopy",
    "I-AVB": "rhythm pr",
    "LBBB RBBB": "width qrs",
    "PAC PVC": "beat rhythm",
    "STD": "width territories depression",
    "STE": "width elevation depression",
}
_TOWER_WIDTH = 24
_DROPOUT = 0.15
# Attention follows the logit by this much: one odd beat is enough for PAC or PVC.
_FOLLOWING = {"PAC": 1.5, "PVC": 1.5}
_LEARNT_ATTENTION = 0.3

_CANDIDATES = np.linspace(-4, 4, 41)  # logits
_SOFTNESS = 0.4  # of a threshold while it is chosen, so that no single record decides it
_FEWEST_CASES = 5
_TOLERANCE = 0.04  # of the sum of all the F1 scores
# The share of true cases that labellers are taken to leave unnamed.
_UNNAMED, _MISLABELLED = {"PAC": 0.1, "STD": 0.15, "STE": 0.25}, 0.02


class Labels(NamedTuple):
    """The fields of `Example` that have these names, for all the examples."""

    record: np.ndarray
    is_real: np.ndarray
    targets: np.ndarray


class FindingsHead(nn.Module):
    """Takes (batch, beats, features), and which of those beats are real. Gives the logits."""

    # Checkpoints store these names. The first two mask each tower's inputs and outputs.
    reads: Tensor
    tells: Tensor
    following: Tensor
    centre: Tensor

    def __init__(self, centre: np.ndarray) -> None:
        super().__init__()
        groups = np.repeat(list(GROUPS), list(GROUPS.values()))
        reads = np.array([np.isin(groups, each.split()) for each in _TOWERS.values()])
        tells = np.array([np.isin(DIAGNOSES, each.split()) for each in _TOWERS])
        constants = {
            "reads": reads.repeat(_TOWER_WIDTH, axis=0),
            "tells": tells.repeat(_TOWER_WIDTH, axis=0).T,
            "following": np.array([_FOLLOWING.get(name, 0.0) for name in DIAGNOSES]),
            "centre": centre,
        }
        for name, values in constants.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32))
        self.hidden = nn.Linear(len(groups), len(self.reads))
        self.logits = nn.Linear(len(self.reads), len(DIAGNOSES))
        self.scores = nn.Parameter(torch.zeros(len(DIAGNOSES), len(self.reads)))

    def output_weights(self) -> Tensor:
        """Of the logits, and then of the attention scores."""
        logits = self.logits.weight * self.tells
        scores = _LEARNT_ATTENTION * self.scores * self.tells + self.following[:, None] * logits
        return torch.cat((logits, scores))

    def forward(self, features: Tensor, is_beat: Tensor) -> Tensor:
        """Padding gets no attention."""
        values = nn.functional.dropout(features[is_beat] - self.centre, _DROPOUT, self.training)
        values = nn.functional.linear(values, self.hidden.weight * self.reads, self.hidden.bias)
        results = features.new_zeros((*is_beat.shape, 2 * len(DIAGNOSES)))
        results[is_beat] = values.relu() @ self.output_weights().T
        logits, scores = results.chunk(2, dim=2)
        weights = scores.masked_fill(~is_beat[..., None], -torch.inf).softmax(dim=1)
        return (weights * logits).sum(dim=1) + self.logits.bias


def network_from_heads(heads: Sequence[FindingsHead], thresholds: np.ndarray) -> Network:
    """The heads' mean as one wider network, whose logits are 0 at `thresholds`."""
    weights = [array_of(head.hidden.weight * head.reads) for head in heads]
    biases = [
        array_of(head.hidden.bias) - weight @ array_of(head.centre)
        for head, weight in zip(heads, weights)
    ]
    outputs = np.hstack([array_of(head.output_weights()) for head in heads]) / len(heads)
    offsets = np.mean([array_of(head.logits.bias) for head in heads], axis=0) - thresholds
    graph = Builder()
    graph.add(Dense(np.vstack(weights), np.concatenate(biases), relu=True))
    graph.add(Dense(outputs, np.pad(offsets, (0, len(offsets))).astype(np.float32), relu=False))
    return graph.network(HEAD_INPUT, softmax=False)


def fit_heads(
    features: Sequence[np.ndarray],
    labels: Labels,
    run: Run[FindingsRecipe],
    checkpoints: Path,
    report: Report,
) -> Tuple[List[FindingsHead], np.ndarray]:
    """A head for each fold, and each real record's logits from the one that never saw it."""
    centre = np.mean([each.mean(axis=0) for each in features], axis=0)

    def inputs_of(numbers: Sequence[int]) -> Batch:
        counts = np.array([len(features[at]) for at in numbers])
        is_beat = np.arange(counts.max()) < counts[:, None]
        padded = np.zeros((*is_beat.shape, SIZE), np.float32)
        padded[is_beat] = np.concatenate([features[at] for at in numbers])
        return padded, is_beat

    torch.manual_seed(run.seed)
    heads = [FindingsHead(centre) for _ in range(run.recipe.folds)]
    logits = [
        fit_fold(head, inputs_of, labels, fold, run, checkpoints, report)
        for fold, head in enumerate(heads)
    ]
    return heads, np.sum(logits, axis=0)


def folds_of(labels: Labels, folds: int, seed: int) -> np.ndarray:
    """Each example's fold, which is its real record's. Rare diagnoses are dealt out evenly."""
    present = labels.targets[labels.is_real] == 1
    rarest = np.where(present, present.sum(axis=0) + np.arange(len(DIAGNOSES)) / 10, np.inf).min(1)
    order = np.lexsort((np.random.default_rng(seed).random(len(present)), rarest))
    by_record = np.zeros(labels.record.max() + 1, int)
    by_record[labels.record[labels.is_real][order]] = np.arange(len(order)) % folds
    return by_record[labels.record]


def fit_fold(
    network: nn.Module,
    inputs_of: Callable[[Sequence[int]], Batch],
    labels: Labels,
    fold: int,
    run: Run[FindingsRecipe],
    checkpoints: Path,
    report: Report,
) -> np.ndarray:
    """Train in place on the other folds. Returns the real records' logits: 0 but in this fold.

    `inputs_of` makes a batch of the examples with some numbers.
    """
    recipe = run.recipe
    is_held_out = folds_of(labels, recipe.folds, run.seed) == fold
    fitted = np.flatnonzero(~is_held_out)

    def loss_at(step: int, device: torch.device) -> Tensor:
        chosen = np.random.default_rng([run.seed, fold, step]).choice(fitted, recipe.batch)
        batch = (*inputs_of(chosen.tolist()), labels.targets[chosen])
        *inputs, targets = (torch.from_numpy(each).to(device) for each in batch)
        return _loss(network(*inputs), targets)

    on_step = step_reporter(f"fold {fold + 1} of {recipe.folds}", recipe.steps, report)
    checkpoint = checkpoints / f"fold{fold + 1}.pt"
    optimise(network, loss_at, recipe.steps, recipe.optimisation, checkpoint, on_step)
    logits = np.zeros(labels.targets.shape)
    with torch.no_grad():
        for at in np.flatnonzero(is_held_out & labels.is_real).tolist():
            logits[at] = network(*map(torch.from_numpy, inputs_of([at])))[0].numpy()
    return logits[labels.is_real]


def choose_thresholds(logits: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The logits that give the best sum of `f1_scores`. A diagnosis with few cases keeps 0.

    Among thresholds for N that are nearly as good, that is taken which calls the fewest normal.
    """
    thresholds = np.zeros(len(DIAGNOSES))

    def score(at: int, threshold: float) -> float:
        tried = np.where(np.arange(len(DIAGNOSES)) == at, threshold, thresholds)
        return float(f1_scores(probabilities_from((logits - tried) / _SOFTNESS), targets).sum())

    # Twice, since every false finding costs N a case.
    for at in 2 * np.flatnonzero((targets == 1).sum(axis=0) >= _FEWEST_CASES).tolist():
        scores = np.array([score(at, each) for each in _CANDIDATES])
        good = _CANDIDATES[scores >= scores.max() - _TOLERANCE]
        thresholds[at] = good.max() if DIAGNOSES[at] == NORMAL else _CANDIDATES[scores.argmax()]
    return thresholds


def f1_scores(calls: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Each diagnosis's F1 in two populations, as two rows.

    The first is the records as they are. The second stands for a referral centre or a challenge:
    every record has a class, and all are as common. Labels in doubt count in neither.
    """
    present = targets == 1
    balanced = (present / np.maximum(present.sum(axis=0), 1)).max(axis=1, keepdims=True)
    weights = np.array([np.ones_like(balanced), balanced]) * ~np.isnan(targets)
    hits, either = (
        (weights * each).sum(axis=1) for each in (calls * present, 1.0 * calls + present)
    )
    return 2 * hits / np.maximum(either, 1e-9)


def _loss(logits: Tensor, targets: Tensor) -> Tensor:
    """The log loss of labels that are sometimes wrong, so that no one record pulls hard."""
    named = 1 - logits.new_tensor([_UNNAMED.get(name, _MISLABELLED) for name in DIAGNOSES])
    likelihoods = _MISLABELLED / 10 + logits.sigmoid() * (named - _MISLABELLED / 10)
    is_known = ~targets.isnan()
    return nn.functional.binary_cross_entropy(likelihoods[is_known], targets[is_known])
