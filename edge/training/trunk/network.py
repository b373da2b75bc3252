"""The trunk and its heads in torch."""

from typing import Tuple

import torch
from torch import Tensor, nn

from edge.training.trunk.corpus import STFT
from edge.training.trunk.lessons import HINT_RATE, HINTS
from edge.training.trunk.truth import OUTPUTS

LEVELS = 6
FEATURES = 64
_STEM_MAPS, _STEM_TAPS = 48, 7
_HEAD_WIDTH = 48
_DROPOUT = 0.1
_POOLS = 2


class Causal(nn.Module):
    """A convolution over the past, with batch norm, ReLU and, if the maps allow it, a shortcut."""

    def __init__(self, maps_in: int, maps: int, taps: int, dilation: int = 1) -> None:
        super().__init__()
        self.conv = nn.Conv2d(maps_in, maps, (1, taps), dilation=(1, dilation), bias=False)
        self.norm = nn.BatchNorm2d(maps)
        self.has_shortcut = maps_in == maps and taps > 1
        self._reach = (taps - 1) * dilation
        if self.has_shortcut:
            nn.init.constant_(self.norm.weight, 0.5)

    def forward(self, values: Tensor) -> Tensor:
        """The first column answers to silence, so it stands for all the time before it."""
        past = values[..., :1].detach().expand(-1, -1, -1, self._reach)
        past = past.contiguous(memory_format=torch.channels_last)
        padded = torch.cat((past, values), dim=3) if self._reach else values
        result = self.norm(self.conv(padded)).relu_()
        return result + values if self.has_shortcut else result


class Stem(nn.Module):
    """Adds a filter's answers to the signal and to its inverse, so that polarity cannot matter."""

    def __init__(self) -> None:
        super().__init__()
        self.magnitudes = nn.Conv2d(STFT.bins, _STEM_MAPS, (1, _STEM_TAPS))
        self.parts = nn.Conv2d(2 * STFT.bins, _STEM_MAPS, (1, _STEM_TAPS), bias=False)

    def forward(self, image: Tensor) -> Tensor:
        """The result begins with a column for silence that is left after each pool."""
        image = nn.functional.pad(image, (_STEM_TAPS - 1 + 2**_POOLS, 0))
        magnitudes, parts = (
            each.contiguous(memory_format=torch.channels_last)
            for each in image.split((STFT.bins, 2 * STFT.bins), dim=1)
        )
        even, odd = self.magnitudes(magnitudes), self.parts(parts)
        return (even + odd).relu_() + (even - odd).relu_()


class TrunkNetwork(nn.Module):
    """From 32 columns a second down to 8, then to one column of features that the heads pool."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = Stem()
        self.body = nn.Sequential(
            Causal(_STEM_MAPS, _STEM_MAPS, 3),
            nn.MaxPool2d((1, 2)),
            Causal(_STEM_MAPS, _STEM_MAPS, 5),
            Causal(_STEM_MAPS, _STEM_MAPS, 5, 2),
            nn.MaxPool2d((1, 2)),
            Causal(_STEM_MAPS, FEATURES, 3),
            *(Causal(FEATURES, FEATURES, 5, dilation) for dilation in (1, 2, 4, 8, 2)),
        )
        self.top = Causal(FEATURES, FEATURES, 1)
        self.hints = nn.Conv2d(FEATURES, HINTS, 1)
        self.heads = nn.ModuleList(
            nn.Sequential(
                nn.Dropout(_DROPOUT),
                nn.Linear((4 if level else 2) * FEATURES, _HEAD_WIDTH),
                nn.ReLU(),
                nn.Linear(_HEAD_WIDTH, len(OUTPUTS)),
            )
            for level in range(LEVELS)
        )

    def forward(self, image: Tensor) -> Tuple[Tensor, Tensor]:
        """Each second's features as (batch, seconds, features), and the guesses at the hints."""
        values = self.body(self.stem(image))
        columns = self.top(values)[:, :, 0, 1:].transpose(1, 2).unflatten(1, (-1, HINT_RATE))
        return _mean_and_maximum(columns), self.hints(values)[:, :, 0, 1:]

    def logits(self, level: int, features: Tensor) -> Tensor:
        """A level's (batch, segments, outputs) for the segments that tile `features`."""
        if level > 1:
            features = _mean_and_maximum(features.unflatten(1, (-1, 2 ** (level - 1))))
        return self.heads[level - 1](features)


def _mean_and_maximum(groups: Tensor) -> Tensor:
    return torch.cat((groups.mean(dim=2), groups.amax(dim=2)), dim=2)
