"""What the trunk and its heads are trained to minimise. A target that is unknown costs nothing."""

from typing import Dict, List, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from edge.models.delineation import INSTANTS_PER_CELL
from edge.training.trunk.batches import ECTOPIC, IN_NOISE, RHYTHM_COUNTS, SECONDS, WINDOW, Batch
from edge.training.trunk.labels import OUTPUTS, RHYTHM_WEIGHTS, Rhythm
from edge.training.trunk.network import LEVELS, Answers, TrunkNetwork

_SEGMENTS = [WINDOW >> level for level in range(LEVELS)]  # in a window
_LEVEL_WEIGHTS = (0.3, 0.45, 0.7, 0.3, 0.3, 0.9)
_WEIGHTS = {"beats": 7.0, "classes": 4.0, "bundle": 0.6, "intervals": 0.6, "waves": 4.5, "vt": 1.4}
_BUNDLE_BLOCK_WEIGHT = 2.5  # of a blocked beat, as one lead often hides the block
_SMOOTHING = 0.003
_MAJORITY_POWER = 3  # a label with half the time of the segment's leading one weighs an eighth
_NORMAL, _OTHER = OUTPUTS.index("normal"), OUTPUTS.index("other")
_NOISE = [OUTPUTS.index(name) for name in ("noisy", "artefact")]
_VT, _VF = OUTPUTS.index("vt"), OUTPUTS.index("vf")


class Lesson(NamedTuple):
    """A batch as the loss reads it. The waves are those of `wave_rows`."""

    spectrograms: Tensor
    beats: Tensor
    beat_classes: Tensor
    bundle_block: Tensor
    intervals: Tensor
    waves: Tensor
    wave_rows: Tensor
    seconds: Tensor  # (strips, WINDOW): where each strip's lie among those of all the rows
    shares: Tensor  # (strips, 1) of the loss
    right: Tensor  # (strips, each level's segments in turn, outputs) of weights
    has_vt: Tensor  # (strips, segments of level 2): whether a run lies somewhere about


def lesson_of(batch: Batch) -> Lesson:
    """All the work that needs no network."""
    is_marked = np.isfinite(batch.waves).any(axis=(1, 2))
    is_marked[0] |= not is_marked.any()  # a batch norm needs something to read
    # A strip's features are repeated to fill the window, as a summary's are.
    rows, firsts, lengths = batch.windows.T[:, :, None]
    seconds = rows * SECONDS + firsts + np.arange(WINDOW) % lengths
    counts = batch.rhythms.reshape(-1, RHYTHM_COUNTS)[seconds]
    right = [right_outputs(counts.reshape(len(counts), n, -1, RHYTHM_COUNTS)) for n in _SEGMENTS]
    arrays: List[np.ndarray] = [*batch[:5], batch.waves[is_marked], np.flatnonzero(is_marked)]
    arrays += [seconds, np.sqrt(lengths / lengths.max()).astype(np.float32), np.hstack(right)]
    return Lesson(*map(torch.from_numpy, (*arrays, counts[:, 1::2, Rhythm.VT_SOMEWHERE] > 0)))


def trunk_losses(network: TrunkNetwork, lesson: Lesson, device: torch.device) -> Dict[str, Tensor]:
    """Each term of the loss, with its weight."""
    lesson = Lesson(*(each.to(device) for each in lesson))
    answers = network(lesson.spectrograms, lesson.wave_rows)
    features = answers.features.flatten(0, 1).index_select(0, lesson.seconds.flatten())
    features = features.unflatten(0, (-1, WINDOW))
    logits = [network.logits(level, features) for level in range(1, LEVELS + 1)]
    logs = torch.cat(logits, dim=1).log_softmax(dim=-1)
    each = (_surprise(logs, lesson.right) - _SMOOTHING * logs.mean(dim=-1)) * lesson.shares
    levels = zip(_LEVEL_WEIGHTS, each.split(_SEGMENTS, dim=1))
    terms = _perception_losses(answers, lesson)
    terms["vt"] = _missed_runs(logs.split(_SEGMENTS, dim=1)[1], lesson.has_vt)
    return {
        **{f"level {n}": weight * losses.mean() for n, (weight, losses) in enumerate(levels, 1)},
        **{name: _WEIGHTS[name] * term for name, term in terms.items()},
    }


def right_outputs(counts: np.ndarray) -> np.ndarray:
    """For (..., seconds, counts) of `Batch.rhythms`, the segment's (..., outputs) of weights."""
    mean = counts.mean(axis=-2)
    shares = mean[..., : len(Rhythm)]
    says = (shares / shares.max(axis=-1, keepdims=True)) ** _MAJORITY_POWER
    weights = (says[..., None, :] * RHYTHM_WEIGHTS.T).max(axis=-1)
    # One ectopic beat makes a sinus rhythm "other", as in CinC 2017.
    has_ectopy = mean[..., ECTOPIC] > 0
    weights[has_ectopy, _OTHER] = weights[has_ectopy][:, [_NORMAL, _OTHER]].max(axis=-1)
    weights[has_ectopy, _NORMAL] *= 0.1
    weights[..., _NOISE] = np.maximum(weights[..., _NOISE], 0.6 * mean[..., IN_NOISE, None] ** 2)
    return weights.astype(np.float32)


def _perception_losses(answers: Answers, targets: Lesson) -> Dict[str, Tensor]:
    nearness, classes, bundle_block = answers.beats.transpose(1, 2).tensor_split(
        (INSTANTS_PER_CELL, -1), dim=2
    )
    weights, intervals = targets.beat_classes, targets.intervals
    is_beat = weights[..., 0].isfinite()
    surprises = _surprise(classes.log_softmax(-1), weights.nan_to_num(1))
    errors = nn.functional.smooth_l1_loss(
        answers.intervals, intervals.nan_to_num(), reduction="none", beta=0.3
    )
    return {
        "beats": _binary_loss(nearness.flatten(1), targets.beats),
        "classes": (surprises * is_beat).sum() / is_beat.sum().clamp(min=200),
        "bundle": _binary_loss(bundle_block[..., 0], targets.bundle_block, _BUNDLE_BLOCK_WEIGHT),
        "intervals": (errors * intervals.isfinite()).mean(),
        "waves": _binary_loss(answers.waves, targets.waves),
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
    best = logs[..., _VT].logaddexp(logs[..., _VF]).masked_fill(~is_due, -1e4).amax(dim=1)
    return -(best.clamp(min=-4) * (is_due.sum(dim=1) >= 5)).mean()
