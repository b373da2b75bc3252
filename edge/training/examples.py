"""Spectrograms of labelled records, made by the live path's own code, and random crops of them."""

from dataclasses import dataclass
from typing import Iterable, List, Optional, Sequence, Tuple

import numpy as np
from scipy.signal import sosfilt

from edge.analysis.front_end import FrontEnd
from edge.dsp.conditioning import Conditioning
from edge.dsp.filters import high_pass, low_pass
from edge.dsp.rates import HIGHEST_RATE, LOWEST_MODEL_RATE
from edge.dsp.stft import Stft
from edge.errors import EdgeError
from edge.sources.files.labelled import LabelledRecord
from edge.sources.files.opening import read_whole

RATE = 512
CONDITIONING = Conditioning()
STFT = Stft()
_BOARD_RATES = (100, 125, 128, 192, 250)


@dataclass(frozen=True)
class Examples:
    """`images[record][variant]` is a (bins, columns) spectrogram. Variant 0 is the original."""

    images: List[List[np.ndarray]]
    labels: np.ndarray  # class numbers

    def subset(self, records: Iterable[int]) -> "Examples":
        """The examples of some records."""
        records = list(records)
        return Examples([self.images[record] for record in records], self.labels[records])

    def batch(
        self, size: int, width: int, balance: float, random: np.random.Generator
    ) -> Tuple[np.ndarray, np.ndarray]:
        """Random crops and their labels. Crops wrap around: the paper's circular shift."""
        odds = np.bincount(self.labels)[self.labels] ** -float(balance)
        records = random.choice(len(self.labels), size, p=odds / odds.sum())
        crops = []
        for record in records:
            image = self.images[record][random.integers(len(self.images[record]))]
            crops.append(crop(image, random.integers(image.shape[1]), width))
        return np.stack(crops), self.labels[records]


def crop(image: np.ndarray, start: int, width: int) -> np.ndarray:
    """`width` columns of an endlessly repeated image, as a network's input."""
    return image.take(np.arange(start, start + width), axis=1, mode="wrap")[None].astype(np.float32)


def conditioned(samples: np.ndarray, rate: float) -> np.ndarray:
    """A record after the live path's front end, without its unusable seconds."""
    seconds = [
        each.signal if each.is_read else None
        for each in FrontEnd(CONDITIONING, rate, RATE).push(samples)
    ]
    return np.concatenate([np.empty(0), *(each for each in seconds if each is not None)])


def circular_spectrogram(samples: np.ndarray, rate: float) -> np.ndarray:
    """The spectrogram of one period of the endlessly repeated record."""
    signal = conditioned(samples, rate)
    before = signal[-STFT.overlap :] if len(signal) else None
    return STFT.columns(signal, before).astype(np.float16)  # half the memory; the error is 0.05%


def make_examples(
    records: Iterable[LabelledRecord],
    classes: Sequence[str],
    variants: int,
    seed: int,
    rate: Optional[float] = None,
) -> Examples:
    """Read and condition each record, once as it is and `variants` times as other devices."""
    images, labels = [], []
    for number, record in enumerate(records):
        samples, own_rate = read_whole(record.path, rate)
        plain = circular_spectrogram(samples, own_rate)
        if not plain.size:
            raise EdgeError(f"{record.path} has no usable second. Take it out of REFERENCE.csv.")
        random = np.random.default_rng([seed, number])
        finite = samples[np.isfinite(samples)]
        others = [
            circular_spectrogram(*_as_other_device(finite, own_rate, random))
            for _ in range(variants)
        ]
        images.append([plain, *(image for image in others if image.size)])
        labels.append(classes.index(record.label))
    return Examples(images, np.array(labels))


def _as_other_device(
    samples: np.ndarray, rate: float, random: np.random.Generator
) -> Tuple[np.ndarray, float]:
    """The raw samples and the rate that a cheap board might have given."""
    # A later start moves the beats against the STFT's columns and the gain's seconds.
    samples = samples[random.integers(min(int(rate), len(samples) // 8) + 1) :]
    samples = (samples - np.median(samples)) * random.choice((-1.0, 1.0))
    # Slightly: a wider change of speed would turn a normal rate into an abnormal one.
    rate = int(np.clip(rate * random.uniform(0.95, 1.05), LOWEST_MODEL_RATE, HIGHEST_RATE))
    peak = np.percentile(np.abs(samples), 99) or 1.0

    if random.random() < 0.5:
        band = [
            high_pass(random.uniform(0.3, 0.8), rate),
            low_pass(min(random.uniform(30, 50), 0.45 * rate), rate),
        ]
        samples = sosfilt(band, samples)
    if random.random() < 0.5:
        samples = samples + peak * _interference(len(samples), rate, random)
    board_rate = int(random.choice(_BOARD_RATES))
    if random.random() < 0.3 and board_rate < rate:
        instants = np.arange(0, len(samples) - 1, rate / board_rate)
        samples, rate = np.interp(instants, np.arange(len(samples)), samples), board_rate
    if random.random() < 0.5:
        full_scale = peak * random.uniform(2, 6)
        codes = 2 ** (random.integers(8, 11) - 1)
        samples = np.round(samples / full_scale * codes).clip(-codes, codes - 1)
    return samples, rate


def _interference(count: int, rate: float, random: np.random.Generator) -> np.ndarray:
    """Hum, breathing and amplifier noise, relative to the QRS peak. Too weak to change a label."""
    angle = 2 * np.pi * np.arange(count) / rate
    hum = random.uniform(0, 0.2) * np.sin(angle * (random.choice((50, 60)) + random.normal(0, 0.3)))
    wander = random.uniform(0, 0.4) * np.sin(
        angle * random.uniform(0.1, 0.4) + random.uniform(0, 7)
    )
    return hum + wander + random.normal(0, random.uniform(0, 0.03), count)
