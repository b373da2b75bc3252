"""The trunk and its heads in torch.

The first stages look as far ahead as back, about 0.85 s in all. Live, that is a causal network
whose answers come a second late. The last stage looks only back.
"""

from typing import NamedTuple, Tuple

import torch
from torch import Tensor, nn

from edge.models.delineation import BEAT_CHANNELS, CELL_RATE, WAVE_RATE
from edge.training.trunk.batches import COLUMN_RATE, STFT
from edge.training.trunk.labels import OUTPUTS

LEVELS = 6
FEATURES = 64
_FINE, _MIDDLE, _COARSE = 48, 64, 80  # channels at 32, 16 and 8 columns a second
_STEM_TAPS = 7
_SHAPES = 32  # detectors, by which a beat is compared with the usual ones
USUAL_CELLS = 5 * CELL_RATE
_HEAD_WIDTH = 48
_DROPOUT = 0.1
# Of a block's maps. Without it a long run learns the training patients, and 0.12 is too much.
_MAP_DROPOUT = 0.04


class Block(nn.Module):
    """A convolution with batch norm, ReLU and, if the shapes allow it, a shortcut."""

    def __init__(
        self, inputs: int, outputs: int, taps: int = 3, dilation: int = 1, causal: bool = False
    ) -> None:
        super().__init__()
        stride = 1 if taps % 2 else taps // 2
        self.reach = (taps - 1) * dilation
        # The columns after the last that it stands for.
        self.ahead = 0 if causal else (self.reach + 1 - stride) // 2
        self.conv = nn.Conv2d(
            inputs, outputs, (1, taps), (1, stride), (0, self.ahead), (1, dilation), bias=False
        )
        self.norm = nn.BatchNorm2d(outputs)
        self.causal, self.has_shortcut = causal, inputs == outputs
        if self.has_shortcut:
            nn.init.constant_(self.norm.weight, 0.5)

    def forward(self, values: Tensor) -> Tensor:
        """A causal block keeps the width, and any other sees zeros beyond the ends."""
        padded = _with_past(values, self.reach) if self.causal else values
        result = self.norm(self.conv(padded)).relu_()
        if not self.has_shortcut:
            return result
        return values + nn.functional.dropout2d(result, _MAP_DROPOUT, self.training)


class Stem(nn.Module):
    """Answers to the signal and to its inverse. Turning a lead over only swaps the two."""

    def __init__(self) -> None:
        super().__init__()
        shape, padding = (1, _STEM_TAPS), (0, _STEM_TAPS // 2)
        self.magnitudes = nn.Conv2d(STFT.bins, _FINE, shape, padding=padding)
        self.parts = nn.Conv2d(2 * STFT.bins, _FINE, shape, padding=padding, bias=False)

    def forward(self, image: Tensor) -> Tuple[Tensor, Tensor]:
        """Two seconds of silence go first, so that no padding reaches an answer."""
        magnitudes, parts = (
            nn.functional.pad(each, (2 * COLUMN_RATE, 0)).contiguous(
                memory_format=torch.channels_last
            )
            for each in image.split((STFT.bins, 2 * STFT.bins), dim=1)
        )
        even, odd = self.magnitudes(magnitudes), self.parts(parts)
        return (even + odd).relu_(), (even - odd).relu_()


class Likeness(nn.Module):
    """How far what is now seen is like the last few seconds, in its shape and in its sign.

    The rest of the trunk reads the sum of the stem's answers, in which one inverted beat is like
    any other. Here, a product of two differences keeps that, and loses the sign of the whole lead.
    """

    def __init__(self) -> None:
        super().__init__()
        self.shapes = Block(_FINE, _SHAPES, 2 * COLUMN_RATE // CELL_RATE)
        self.mix = Block(4 * _SHAPES, _COARSE, 1)
        nn.init.constant_(self.mix.norm.weight, 0.2)

    def forward(self, upright: Tensor, inverse: Tensor) -> Tensor:
        """From the stem's answers to cells."""
        first, second = _inner_cells(self.shapes(torch.cat((upright, inverse)))).chunk(2)
        sizes = first + second
        now = torch.cat((sizes, first - second), dim=1)
        sums = _with_past(now, USUAL_CELLS).cumsum(dim=3)
        usual = (sums[..., USUAL_CELLS:] - sums[..., :-USUAL_CELLS]) / USUAL_CELLS
        compared = torch.cat((now * usual, sizes, usual[:, :_SHAPES]), dim=1)
        return self.mix(compared.contiguous(memory_format=torch.channels_last))


class Answers(NamedTuple):
    """Logits, from a second before the signal's start to a second before its end."""

    features: Tensor  # (batch, seconds, features)
    beats: Tensor  # (batch, BEAT_CHANNELS, cells)
    intervals: Tensor  # (batch, 2, cells)
    waves: Tensor  # (chosen rows, 3, samples at WAVE_RATE)


class TrunkNetwork(nn.Module):
    """From 32 columns a second to the wave marks, and from 8 to the beats and the features."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = Stem()
        self.fine = nn.Sequential(*(Block(_FINE, _FINE, dilation=each) for each in (1, 2, 4)))
        self.delineation = nn.Sequential(
            *(Block(_FINE, _FINE, dilation=each) for each in (8, 3, 1))
        )
        self.waves = nn.Conv2d(_FINE, 3 * WAVE_RATE // COLUMN_RATE, 1)
        self.middle = nn.Sequential(
            Block(_FINE, _MIDDLE, 4),
            *(Block(_MIDDLE, _MIDDLE, dilation=each) for each in (1, 2)),
            Block(_MIDDLE, _COARSE, 4),
            Block(_COARSE, _COARSE, dilation=2),
        )
        self.likeness = Likeness()
        self.near_context, self.far_context = (
            nn.Sequential(*(Block(_COARSE, _COARSE, 3, each, causal=True) for each in dilations))
            for dilations in ((2, 4, 8), (16, 5, 1))
        )
        self.top = Block(_COARSE, FEATURES, 1)
        self.beats = nn.Conv2d(_COARSE, BEAT_CHANNELS, 1)
        self.intervals = nn.Conv2d(_COARSE, 2, 1)
        self.heads = nn.ModuleList(
            nn.Sequential(
                nn.Dropout(_DROPOUT),
                nn.Linear((4 if level else 2) * FEATURES, _HEAD_WIDTH),
                nn.ReLU(),
                nn.Linear(_HEAD_WIDTH, len(OUTPUTS)),
            )
            for level in range(LEVELS)
        )

    def forward(self, image: Tensor, wave_rows: Tensor) -> Answers:
        """Waves are marked only in `wave_rows`, since few rows have a target for them."""
        upright, inverse = self.stem(image)
        fine = self.fine(upright + inverse)
        coarse = self.near_context(_inner_cells(self.middle(fine)))
        coarse = self.far_context(coarse + self.likeness(upright, inverse))
        columns = self.top(coarse)[:, :, 0].transpose(1, 2).unflatten(1, (-1, CELL_RATE))
        # Chosen with the channels last, or the gradient comes back in a layout that is far slower.
        chosen = fine.permute(0, 2, 3, 1).index_select(0, wave_rows).permute(0, 3, 1, 2)
        waves = self.waves(self.delineation(chosen))[:, :, 0, COLUMN_RATE:-COLUMN_RATE]
        return Answers(
            _mean_and_maximum(columns),
            self.beats(coarse)[:, :, 0],
            self.intervals(coarse)[:, :, 0],
            waves.unflatten(1, (3, -1)).transpose(2, 3).flatten(2),
        )

    @torch.no_grad()
    def mark_no_waves(self) -> None:
        """For a network that was shown no wave marks, whose own would be arbitrary."""
        self.waves.weight.zero_()
        self.waves.get_parameter("bias").fill_(-1)

    def logits(self, level: int, features: Tensor) -> Tensor:
        """A level's (batch, segments, outputs) for the segments that tile `features`."""
        if level > 1:
            features = _mean_and_maximum(features.unflatten(1, (-1, 2 ** (level - 1))))
        return self.heads[level - 1](features)


def _inner_cells(cells: Tensor) -> Tensor:
    """Those that no padding has reached."""
    return cells.permute(0, 2, 3, 1)[:, :, CELL_RATE:-CELL_RATE].contiguous().permute(0, 3, 1, 2)


def _with_past(values: Tensor, columns: int) -> Tensor:
    """The first column answers to silence, so it stands for all the time before it."""
    past = values[..., :1].detach().expand(-1, -1, -1, columns)
    return torch.cat((past.contiguous(memory_format=torch.channels_last), values), dim=3)


def _mean_and_maximum(groups: Tensor) -> Tensor:
    return torch.cat((groups.mean(dim=2), groups.amax(dim=2)), dim=2)
