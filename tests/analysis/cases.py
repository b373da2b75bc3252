"""Signals and scores that reach every branch of a second."""

from functools import lru_cache

import numpy as np

from edge.backends.base import Backend, result_size
from edge.events import GAP, LEAD_OFF
from edge.models import delineation
from edge.sources.simulator import heart
from edge.sources.simulator.faults import FAULTS, simulate_fault


@lru_cache(maxsize=None)
def eventful(seed, rate, stretches=24):
    """(samples, what NaN stands for): spells of any rhythm and any fault, damaged in turn."""
    random, chunks = np.random.RandomState(seed), []
    for _ in range(stretches):
        seconds, turn = random.choice([1.3, 3, 6, 13, 19]), random.randint(1000)
        if random.rand() < 0.35:
            samples = simulate_fault(random.choice(list(FAULTS)), seconds, rate, turn)
        else:
            samples = heart.simulate([(random.choice(heart.RHYTHMS), seconds)], rate, turn)
        chunks.append(
            (_damaged(samples, rate, random), str(random.choice([GAP, GAP, GAP, LEAD_OFF])))
        )
    return chunks


def _damaged(samples, rate, random):
    samples, damage = samples.copy(), random.randint(14)
    start = random.randint(len(samples))
    span = slice(start, start + int(rate * random.choice([0.02, 0.3, 1.5, 7])))
    if damage == 0:
        samples[span] = random.choice([np.nan, np.inf, 1e200])
    elif damage == 1:
        samples[random.rand(len(samples)) < random.choice([0.02, 0.25])] = np.nan
    elif damage == 2:  # tips that clip, in a format with one code for that and for a gap
        samples[samples < np.percentile(samples, random.choice([10, 30]))] = np.nan
    elif damage == 3:
        samples[span] = random.choice([samples[start], 5])
    elif damage == 4:
        samples[span] += 20
    elif damage == 5:
        samples *= random.choice([0.02, 10])
    elif damage == 6:
        samples = samples.clip(*np.percentile(samples, [30, 70]))
    return samples


class ScriptedBackend(Backend):
    """Ignores the signal, and gives spells of any output and of any pattern of beats."""

    name, on_gpu = "scripted", False

    def __init__(self, model, seed):
        super().__init__(model, 2)
        self._random, self._seconds_left, self._next_beat = np.random.RandomState(seed), 0, 0.0

    def _step(self, streams, ages, seconds):
        model, random = self.model, self._random
        if streams[0] != 0:
            return np.zeros((1, result_size(model, fused=False)), np.float32)
        if not self._seconds_left:
            self._seconds_left = random.choice([3, 8, 25])
            outputs = [*model.outputs, *["normal"] * 5]
            self._output = model.outputs.index(random.choice(outputs))
            self._pattern = random.choice(["N", "N", "NV", "NNV", "NNF", "NNS", "V", "NNNQ"])
            self._cycle = random.choice([0.3, 0.5, 0.8, 1, 1.2, 1.8, 5])
        self._seconds_left -= 1
        odds = random.dirichlet([0.3] * len(model.outputs), model.levels)
        odds[:, self._output] += random.choice([0.4, 3, 200, 200], len(odds))
        features = np.zeros(model.features)
        features[-delineation.DELINEATION_SIZE :] = self._marks()
        return np.float32([[*(odds / odds.sum(axis=1, keepdims=True)).flat, *features]])

    def _marks(self):
        random, nearness = self._random, np.full(delineation.BEAT_RATE, -6.0)
        cells = random.normal(size=(delineation.BEAT_CHANNELS, delineation.CELL_RATE))
        waves = random.normal(-2.3, 1, (len(delineation.WAVES), delineation.WAVE_RATE))
        while self._next_beat < 1:
            at = int(self._next_beat * delineation.BEAT_RATE)
            nearness[max(at - 1, 0) : at + 2] = random.normal(2, 0.5)
            nearness[at] += 1
            self._pattern = self._pattern[1:] + self._pattern[0]
            cells[4 + delineation.BEAT_CLASSES.index(self._pattern[0]), at // 4] = 9
            for wave, span in enumerate([(-36, -24), (-6, 6), (20, 44)]):
                waves[wave, np.arange(*span) + 4 * at - delineation.WAVE_RATE * (at > 16)] += 6
            self._next_beat += self._cycle * random.uniform(0.9, 1.1)
        self._next_beat -= 1
        cells[:4] = nearness.reshape(-1, 4).T
        return [*cells.flat, *waves.reshape(len(waves), -1, 4).transpose(0, 2, 1).flat]

    def _forward(self, part, images):
        return np.full((len(images), len(self.model.outputs)), 1 / len(self.model.outputs))

    def time_stages(self, streams, seconds):
        raise AssertionError("nothing is timed here")
