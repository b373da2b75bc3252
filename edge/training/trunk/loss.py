"""What the trunk and its heads are trained to minimise. A target that is unknown costs nothing."""

from typing import Dict

import numpy as np
import torch
from torch import Tensor, nn

from edge.models.delineation import INSTANTS_PER_CELL
from edge.training.trunk.batches import ECTOPIC, IN_NOISE, WINDOW, Batch
from edge.training.trunk.labels import OUTPUTS, RHYTHM_WEIGHTS, Rhythm
from edge.training.trunk.network import Answers, TrunkNetwork

_LEVEL_WEIGHTS = (0.3, 0.45, 0.7, 0.3, 0.3, 0.9)
_WEIGHTS = {"beats": 7.0, "classes": 4.0, "bundle": 0.6, "intervals": 0.6, "waves": 4.5, "vt": 0.04}
_BUNDLE_BLOCK_WEIGHT = 2.5  # of a blocked beat, as one lead often hides the block
_SMOOTHING = 0.003
_MAJORITY_POWER = 3  # a label with half the time of the segment's leading one weighs an eighth
_NORMAL, _OTHER = OUTPUTS.index("normal"), OUTPUTS.index("other")
_NOISE = [OUTPUTS.index(name) for name in ("noisy", "artefact")]
_VENTRICULAR = [OUTPUTS.index(name) for name in ("vt", "vf")]


def trunk_losses(network: TrunkNetwork, batch: Batch, device: torch.device) -> Dict[str, Tensor]:
    """Each term of a batch's loss, with its weight."""
    is_marked = np.isfinite(batch.waves).any(axis=(1, 2))
    is_marked[0] |= not is_marked.any()  # a batch norm needs something to read
    wave_rows = torch.from_numpy(np.flatnonzero(is_marked)).to(device)
    targets = Batch(*(torch.from_numpy(each).to(device) for each in batch))  # type: ignore[arg-type]
    answers = network(targets.spectrograms, wave_rows)
    terms = _perception_losses(answers, targets, wave_rows)

    # A strip's features are repeated to fill the window, as a summary's are.
    rows, firsts, lengths = batch.windows.T[:, :, None]
    seconds = firsts + np.arange(WINDOW) % lengths
    features, counts = answers.features[rows, seconds], batch.rhythms[rows, seconds]
    shares = torch.from_numpy(np.sqrt(lengths / lengths.max()).astype(np.float32)).to(device)
    losses = {}
    for level, weight in enumerate(_LEVEL_WEIGHTS, 1):
        logs = network.logits(level, features).log_softmax(dim=-1)
        right = right_outputs(counts.reshape(len(counts), logs.shape[1], -1, counts.shape[-1]))
        each = _surprise(logs, torch.from_numpy(right).to(device)) - _SMOOTHING * logs.mean(dim=-1)
        losses[f"level {level}"] = weight * (each * shares).mean()
        if level == 2:
            is_due = counts[:, 1::2, Rhythm.VT_SOMEWHERE] > 0
            terms["vt"] = _missed_runs(logs, torch.from_numpy(is_due).to(device))
    return {**losses, **{name: _WEIGHTS[name] * term for name, term in terms.items()}}


def right_outputs(counts: np.ndarray) -> np.ndarray:
    """For (..., seconds, counts) of `Batch.rhythms`, the segment's (..., outputs) of weights."""
    mean = counts.mean(axis=-2)
    shares = mean[..., : len(Rhythm)]
    says = (shares / shares.max(axis=-1, keepdims=True)) ** _MAJORITY_POWER
    weights = (says[..., None] * RHYTHM_WEIGHTS).max(axis=-2)
    # One ectopic beat makes a sinus rhythm "other", as in CinC 2017.
    has_ectopy = mean[..., ECTOPIC] > 0
    weights[has_ectopy, _OTHER] = weights[has_ectopy][:, [_NORMAL, _OTHER]].max(axis=-1)
    weights[has_ectopy, _NORMAL] *= 0.1
    weights[..., _NOISE] = np.maximum(weights[..., _NOISE], 0.6 * mean[..., IN_NOISE, None] ** 2)
    return weights.astype(np.float32)


def _perception_losses(answers: Answers, targets: Batch, wave_rows: Tensor) -> Dict[str, Tensor]:
    nearness, classes, bundle_block = answers.beats.transpose(1, 2).tensor_split(
        (INSTANTS_PER_CELL, -1), dim=2
    )
    weights, intervals = torch.as_tensor(targets.beat_classes), torch.as_tensor(targets.intervals)
    is_beat = weights[..., 0].isfinite()
    errors = nn.functional.smooth_l1_loss(
        answers.intervals, intervals.nan_to_num(), reduction="none", beta=0.3
    )
    return {
        "beats": _binary_loss(nearness.flatten(1), torch.as_tensor(targets.beats)),
        "classes": _surprise(classes[is_beat].log_softmax(-1), weights[is_beat]).sum()
        / is_beat.sum().clamp(min=200),
        "bundle": _binary_loss(
            bundle_block[..., 0], torch.as_tensor(targets.bundle_block), _BUNDLE_BLOCK_WEIGHT
        ),
        "intervals": (errors * intervals.isfinite()).mean(),
        "waves": _binary_loss(answers.waves, torch.as_tensor(targets.waves)[wave_rows]),
    }


def _binary_loss(logits: Tensor, targets: Tensor, rare: float = 1.0) -> Tensor:
    is_known = targets.isfinite()
    losses = nn.functional.binary_cross_entropy_with_logits(
        logits, targets.nan_to_num(), reduction="none"
    )
    weights = is_known + (rare - 1) * targets.nan_to_num()
    return (losses * weights).sum() / is_known.sum().clamp(min=200)


def _surprise(logs: Tensor, weights: Tensor) -> Tensor:
    """Minus the log of the weighted probability of the right answers."""
    return -(logs + (weights + 1e-12).log()).logsumexp(dim=-1)


def _missed_runs(logs: Tensor, is_due: Tensor) -> Tensor:
    """Where a run of VT lies somewhere in a stretch, the likeliest segment must show it."""
    best = logs[..., _VENTRICULAR].logsumexp(dim=-1).masked_fill(~is_due, -1e4).amax(dim=1)
    return -best[is_due.sum(dim=1) >= 5].clamp(min=-4).sum()
