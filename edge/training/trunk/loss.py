"""What the trunk and its heads are trained to minimise."""

import numpy as np
import torch
from torch import Tensor, nn

from edge.training.trunk.lessons import Lessons
from edge.training.trunk.network import LEVELS, TrunkNetwork
from edge.training.trunk.truth import Kind, allowed_outputs

_WINDOW = 2 ** (LEVELS - 1)
_LEVEL_WEIGHTS = (0.08, 0.08, 0.2, 0.15, 0.3, 1.0)
_SPLICE_WEIGHT = 0.15
_HINT_WEIGHT = 2.4
_SMOOTHING = 0.01


def trunk_loss(
    network: TrunkNetwork,
    lessons: Lessons,
    progress: float,
    random: np.random.Generator,
    device: torch.device,
) -> Tensor:
    """The loss of a batch. The hints count for less as `progress` goes from 0 to 1."""
    features, guesses = network(torch.from_numpy(lessons.spectrograms).to(device))
    hints = torch.from_numpy(lessons.hints).to(device)
    errors = nn.functional.smooth_l1_loss(guesses, hints.nan_to_num(), reduction="none", beta=0.3)
    loss = _HINT_WEIGHT * (1.15 - progress) * (errors * hints.isfinite()).mean()

    # A lesson's features are repeated to fill the window, as a summary's are.
    rows, seconds = np.arange(len(features))[:, None], np.arange(_WINDOW) % lessons.seconds[:, None]
    features, kinds = features[rows, seconds], lessons.kinds[rows, seconds]
    for level, weight in enumerate(_LEVEL_WEIGHTS, 1):
        loss = loss + weight * _level_loss(network, level, features, kinds)

    # Windows in which one lesson gives way to another cost no pass through the trunk.
    divisible = np.flatnonzero(~np.isin(kinds[:, 0], (Kind.OTHER_SOMEWHERE, Kind.NOISY)))
    if len(divisible):
        is_later = np.arange(_WINDOW) >= random.integers(1, _WINDOW, (len(divisible), 1))
        rows = np.where(is_later, np.roll(divisible, 1)[:, None], divisible[:, None])
        spliced = rows, np.arange(_WINDOW)
        loss = loss + _SPLICE_WEIGHT * _level_loss(
            network, LEVELS, features[spliced], kinds[spliced]
        )
    return loss


def _level_loss(network: TrunkNetwork, level: int, features: Tensor, kinds: np.ndarray) -> Tensor:
    """Minus the log of the probability of all the right answers together."""
    allowed = allowed_outputs(kinds.reshape(len(kinds), -1, 2 ** (level - 1)))
    logs = network.logits(level, features).log_softmax(dim=-1)
    right = logs.masked_fill(torch.from_numpy(~allowed).to(logs.device), -torch.inf).logsumexp(-1)
    return -(right.mean() + _SMOOTHING * logs.mean())
