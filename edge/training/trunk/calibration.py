"""Calibrate the probabilities: a temperature, the fusion weights, and the odds of V and VF."""

from typing import List, Sequence, Tuple

import numpy as np
import torch
from torch import Tensor

from edge.models.delineation import BEAT_CLASSES, INSTANTS_PER_CELL
from edge.training.trunk.batches import STFT, conditioned
from edge.training.trunk.labels import CLASSES, OUTPUTS, SUBCLASSES
from edge.training.trunk.network import LEVELS, TrunkNetwork
from edge.training.trunk.strips import RATE, Strip
from edge.training.validation import choose_fusion_weights

_TEMPERATURES = np.geomspace(0.7, 2.0, 22)
# Most beats in doubt lose to N or S. On validation patients, doubled odds give V its best F1.
_VENTRICULAR_ODDS = 2.0
# Training shows far more artefact than VF, and dwells on false VF. Lower odds leave VF of the
# validation patients unrung, and higher ones ring in their noise.
_VF_ODDS = 3.5
# Records of one rhythm favour the longest level, which is the slowest to follow a change.
_MOST_GROWTH = 1.5
_WINDOW = 2 ** (LEVELS - 1)
_CLASS_OF = np.array([CLASSES.index(dict(SUBCLASSES).get(name, name)) for name in OUTPUTS])


@torch.no_grad()
def calibrated(
    network: TrunkNetwork, strips: Sequence[Strip], labels: Sequence[int]
) -> Tuple[float, ...]:
    """Give the heads the temperature with the least log loss, and return the fusion weights."""
    classes = network.beats.get_parameter("bias")[INSTANTS_PER_CELL:]
    classes[BEAT_CLASSES.index("V")] += np.log(_VENTRICULAR_ODDS)
    for head in network.heads:
        list(head.parameters())[-1][OUTPUTS.index("vf")] += np.log(_VF_ODDS)
    if not strips:
        return tuple(2.0**level for level in range(LEVELS))
    logits = [_logits(network, strip) for strip in strips]

    def true_votes(temperature: float) -> List[np.ndarray]:
        return [
            np.array([(x / temperature).softmax(-1).mean(0).numpy() for x in levels])
            @ (label == _CLASS_OF)
            for levels, label in zip(logits, labels)
        ]

    def log_loss(temperature: float) -> float:
        votes = true_votes(temperature)
        weights = np.array(choose_fusion_weights(votes, _MOST_GROWTH))
        return float(-np.log(votes @ weights / weights.sum() + 1e-9).mean())

    temperature = float(min(_TEMPERATURES, key=log_loss))
    for head in network.heads:
        for values in list(head.parameters())[-2:]:
            values.div_(temperature)
    return choose_fusion_weights(true_votes(temperature), _MOST_GROWTH)


def _logits(network: TrunkNetwork, strip: Strip) -> List[Tensor]:
    """Each level's (segments, outputs) over a record's first window."""
    image = STFT.image(conditioned(strip.leads[0], RATE))
    features = network(torch.from_numpy(image)[None], torch.tensor([0])).features
    window = features[:, torch.arange(_WINDOW) % features.shape[1]]
    return [network.logits(level, window)[0] for level in range(1, LEVELS + 1)]
