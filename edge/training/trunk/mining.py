"""Find where a trunk would ring for VF or asystole in vain, or stay silent in VF."""

from typing import Callable, Iterable, List, Sequence

import numpy as np
import torch

from edge.training.trunk.batches import STFT, conditioned
from edge.training.trunk.corpus import Corpus, Mistakes
from edge.training.trunk.labels import OUTPUTS, RHYTHM_WEIGHTS, Rhythm
from edge.training.trunk.network import TrunkNetwork
from edge.training.trunk.noise import motion
from edge.training.trunk.strips import RATE, Strip, at_times

_VF = OUTPUTS.index("vf")
_URGENT = [_VF, OUTPUTS.index("asystole"), OUTPUTS.index("standstill")]
_LOOSE = (Rhythm.NOT_VF, Rhythm.NOT_VENTRICULAR)
_LEVEL, _SECONDS = 2, 2
_SUSPECT = 0.2  # the probability of what cannot be there
_IN_NOISE = 0.4  # the share of the leads that get noise


@torch.no_grad()
def corpus_with_mistakes(
    corpus: Corpus,
    network: TrunkNetwork,
    seed: int,
    track: Callable[[Sequence[Strip], str], Iterable[Strip]],
) -> Corpus:
    """With the network's mistakes on every lead added to the earlier ones."""
    random = np.random.default_rng(seed)
    found: List[Mistakes] = []
    for name, strips in corpus.strips.items():
        for record, strip in enumerate(track(strips, f"mining {name}")):
            leads = [_with_noise(lead, corpus.noise, random) for lead in strip.leads]
            images = np.array([STFT.image(conditioned(x, RATE)) for x in leads], np.float32)
            # The answers begin a second before the signal.
            features = network(torch.from_numpy(images), torch.tensor([0])).features[:, 1:]
            features = features[:, : features.shape[1] // _SECONDS * _SECONDS]
            if not features.shape[1]:
                continue
            outputs = network.logits(_LEVEL, features).softmax(-1).numpy()
            times = (np.arange(outputs.shape[1]) + 0.5) * _SECONDS
            rhythms = at_times(strip.rhythms, times)
            is_wrong = (outputs * (RHYTHM_WEIGHTS[rhythms] == 0))[..., _URGENT].sum(-1) > _SUSPECT
            if len(leads) > 1:  # where every lead speaks against a loose label, it may be wrong
                is_wrong &= ~(is_wrong.all(axis=0) & np.isin(rhythms, _LOOSE))
            is_wrong &= rhythms != Rhythm.NO_BEATS  # some of that is fine VF
            is_wrong |= (rhythms == Rhythm.VF) & (outputs[..., _VF] < _SUSPECT)
            found += [
                Mistakes(name, record, lead, times[wrong])
                for lead, wrong in enumerate(is_wrong)
                if wrong.any()
            ]
    return corpus._replace(mistakes=[*corpus.mistakes, *found])


def _with_noise(
    lead: np.ndarray, noises: Sequence[np.ndarray], random: np.random.Generator
) -> np.ndarray:
    if random.random() > _IN_NOISE or len(lead) < 5 * RATE:
        return lead
    noise = np.resize(motion(noises, min(len(lead), 30 * RATE), RATE, random), len(lead))
    return lead + noise * lead.std() * 10 ** random.uniform(-1, -0.1)
