"""Batches of twelve-lead records of any length, varied as Yao et al. vary them."""

from typing import Sequence

import numpy as np

from edge.heart.leads import DERIVED, LEADS, all_leads
from edge.training.fitting import Batch
from edge.training.recipes import LeadsRecipe
from edge.training.twelve_lead.network import STEP

_MOST_STRETCH = 1.2
_MOST_ZEROED = 1.5  # seconds
_BALANCE = 0.6  # for a small set: 0 draws records evenly, 1 draws classes evenly


def draw_batch(
    records: Sequence[np.ndarray],
    labels: np.ndarray,
    recipe: LeadsRecipe,
    random: np.random.Generator,
) -> Batch:
    """Prepared records padded to one length, the feature steps of each, and their labels."""
    odds = np.bincount(labels)[labels] ** (-_BALANCE * recipe.small_set)
    chosen = random.choice(len(labels), recipe.batch, p=odds / odds.sum())
    rate, signals = recipe.settings.rate, [records[each].astype(np.float32) for each in chosen]
    if recipe.small_set:
        # One length for the batch spares it the cost of masks.
        length = round(min(each.shape[1] for each in signals) * random.uniform(0.6, 1.15))
        signals = [_as_another_record(each, length, random) for each in signals]
    else:
        signals = [_stretched(each, random.uniform(1, _MOST_STRETCH)) for each in signals]
    for signal in signals:
        start = random.integers(signal.shape[1])
        signal[:, start : start + round(random.uniform(0, _MOST_ZEROED) * rate)] = 0
    is_disturbed = random.random(len(chosen)) < recipe.disturbed_labels
    guesses = random.integers(labels.max() + 1, size=len(chosen))
    return (*padded(signals, recipe), np.where(is_disturbed, guesses, labels[chosen]))


def padded(signals: Sequence[np.ndarray], recipe: LeadsRecipe) -> Batch:
    """A network's inputs for these records."""
    steps = np.array([-(-signal.shape[1] // STEP) for signal in signals])
    width = STEP * (-(-recipe.seconds * recipe.settings.rate // STEP) or steps.max())
    batch = np.zeros((len(signals), len(LEADS), 1, width), np.float32)
    for row, signal in zip(batch, signals):
        row[:, 0, : signal.shape[1]] = signal[:, :width]
    return batch, steps


def _stretched(signal: np.ndarray, factor: float) -> np.ndarray:
    instants = np.arange(int((signal.shape[1] - 1) * factor)) / factor
    before = instants.astype(int)
    share = (instants - before).astype(np.float32)
    return signal[:, before] * (1 - share) + signal[:, before + 1] * share


def _as_another_record(signal: np.ndarray, length: int, random: np.random.Generator) -> np.ndarray:
    """Not the paper's: another stretch, with the electrodes placed a little otherwise."""
    signal = _stretched(signal, random.uniform(0.93, 1.07))  # the width of a QRS is diagnostic
    start = random.integers(signal.shape[1])
    signal = signal.take(np.arange(start, start + length), axis=1, mode="wrap")
    if random.random() < 0.2:
        signal = all_leads({x: lead for x, lead in zip(LEADS, signal) if x not in DERIVED})
    mixing = np.eye(len(LEADS)) + random.normal(0, 0.05, (len(LEADS),) * 2)
    signal = mixing @ signal + random.normal(0, random.uniform(0, 0.15), signal.shape)
    gains = random.lognormal(0, 0.1, len(LEADS)) * (random.random(len(LEADS)) > 0.04)
    return signal * (gains / np.maximum(signal.std(axis=1), 1e-6))[:, None]
