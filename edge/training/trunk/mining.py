"""Find where a trunk would ring for VF or asystole in vain, or stay silent in VF."""

from typing import Any, Callable, Dict, Iterable, List, Sequence, Tuple

import numpy as np
import torch

from edge.training.trunk.batches import STFT, conditioned
from edge.training.trunk.corpus import Corpus, Mistakes
from edge.training.trunk.labels import OUTPUTS, RHYTHM_WEIGHTS, Rhythm
from edge.training.trunk.network import TrunkNetwork
from edge.training.trunk.noise import motion, muscle
from edge.training.trunk.strips import RATE, Strip, at_times, between_leads
from edge.training.workers import in_workers

_VF = OUTPUTS.index("vf")
_URGENT = [_VF, OUTPUTS.index("asystole"), OUTPUTS.index("standstill")]
_LOOSE = (Rhythm.NOT_VF, Rhythm.NOT_VENTRICULAR)
_NEAR_VF = (Rhythm.VF, Rhythm.FAST_VT, Rhythm.VT_SOMEWHERE)
_LEVEL, _SECONDS = 2, 2
# Probabilities of what cannot be there. Near VF, labels and trunk may rightly differ a little.
_SUSPECT, _SUSPECT_NEAR_VF = 0.06, 0.2
_MOST_SUMS = 3
_IN_NOISE = 0.4  # the share of the leads that get noise


def corpus_with_mistakes(
    corpus: Corpus,
    network: TrunkNetwork,
    seed: int,
    track: Callable[[Sequence[Any], str], Iterable[Any]],
) -> Corpus:
    """With the network's mistakes on every lead, and on sums of leads, added to earlier ones."""
    records = [(name, at) for name, strips in corpus.strips.items() for at in range(len(strips))]

    def mine(number: int) -> List[Mistakes]:
        (name, at), random = records[number], np.random.default_rng([seed, number])
        found = _mistakes(corpus.strips[name][at], network, corpus.noise, random)
        return [Mistakes(name, at, gains, times) for gains, times in found if len(times)]

    mined = zip(track(records, "mining"), in_workers(mine, range(len(records))))
    return corpus._replace(mistakes=[*corpus.mistakes, *(x for _, found in mined for x in found)])


@torch.no_grad()
def _mistakes(
    strip: Strip, network: TrunkNetwork, noises: Sequence[np.ndarray], random: np.random.Generator
) -> List[Tuple[Dict[int, float], np.ndarray]]:
    count = len(strip.leads)
    sums = [{lead: 1.0} for lead in range(count)]
    sums += [between_leads(strip, random) for _ in range(min(count // 2, _MOST_SUMS))]
    leads = [np.dot(list(gains.values()), strip.leads[list(gains)]) for gains in sums]
    images = [STFT.image(conditioned(_with_noise(x, noises, random), RATE)) for x in leads]
    # The answers begin a second before the signal.
    features = network(torch.from_numpy(np.array(images)), torch.tensor([0])).features[:, 1:]
    features = features[:, : features.shape[1] // _SECONDS * _SECONDS]
    if not features.shape[1]:
        return []
    outputs = network.logits(_LEVEL, features).softmax(-1).numpy()
    times = (np.arange(outputs.shape[1]) + 0.5) * _SECONDS
    rhythms = at_times(strip.rhythms, times)
    least = _SUSPECT_NEAR_VF if np.isin(strip.rhythms, _NEAR_VF).any() else _SUSPECT
    is_wrong = (outputs * (RHYTHM_WEIGHTS[rhythms] == 0))[..., _URGENT].sum(-1) > least
    if count > 1:  # where every lead speaks against a loose label, it may be wrong
        is_wrong &= ~(is_wrong[:count].all(axis=0) & np.isin(rhythms, _LOOSE))
    is_wrong &= rhythms != Rhythm.NO_BEATS  # some of that is fine VF
    is_wrong[:count] |= (rhythms == Rhythm.VF) & (outputs[:count, :, _VF] < _SUSPECT_NEAR_VF)
    return [(gains, times[wrong]) for gains, wrong in zip(sums, is_wrong)]


def _with_noise(
    lead: np.ndarray, noises: Sequence[np.ndarray], random: np.random.Generator
) -> np.ndarray:
    if random.random() > _IN_NOISE or len(lead) < 5 * RATE:
        return lead
    count, is_moving = min(len(lead), 30 * RATE), random.random() < 0.7
    noise = motion(noises, count, RATE, random) if is_moving else muscle(count, RATE, random)
    return lead + np.resize(noise, len(lead)) * lead.std() * 10 ** random.uniform(-1, -0.1)
