"""The beat networks in torch, and their conversion to the graph description."""

from dataclasses import replace
from typing import List, Optional, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from edge.models.graph import Builder, Conv, MaxPool, MeanPool
from edge.models.joins import Add, Concat
from edge.sources.files.annotations import BEAT_CLASSES
from edge.tasks.beats.context import FACTS
from edge.tasks.beats.model import BeatModel
from edge.training.blocks import ConvBlock, add_dense_stack, dense_stack, narrowed
from edge.training.recipes import BeatRecipe

_DROPOUT = 0.3
_WAVES = 2  # the channels of a context window that hold waves and not features


class Halve(nn.Module):
    """A max pool of two. The paper's table gives a stride of 1, which would pool nothing away."""

    def forward(self, values: Tensor) -> Tensor:
        """An odd column out is the oldest, as in the graph."""
        return nn.functional.max_pool2d(values[..., values.shape[3] % 2 :], (1, 2))


class MultiScale(nn.Module):
    """Convolutions of 3, 5 and 7 taps side by side."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.stages = nn.ModuleList(ConvBlock(1, channels, taps) for taps in (3, 5, 7))

    def forward(self, values: Tensor) -> Tensor:
        joined = torch.cat([stage(values) for stage in self.stages], dim=1)
        return joined.contiguous(memory_format=torch.channels_last)


class ResidualBlock(nn.Module):
    """Two convolutions. The shortcut over them is a projection, since the channels change."""

    def __init__(self, channels_in: int, channels: int, shortcut: bool) -> None:
        super().__init__()
        self.first = ConvBlock(channels_in, channels, 3)
        self.second = ConvBlock(channels, channels, 3, relu=not shortcut)
        self.shortcut: Optional[ConvBlock] = (
            ConvBlock(channels_in, channels, 1, relu=False) if shortcut else None
        )

    def forward(self, values: Tensor) -> Tensor:
        result = self.second(self.first(values))
        return result if self.shortcut is None else (result + self.shortcut(values)).relu()


class BeatNetwork(nn.Module):
    """Convolutions, then dense layers on their mean over time.

    With a context window, the dense layers also see the maxima and the features.
    """

    def __init__(self, recipe: BeatRecipe) -> None:
        super().__init__()
        self.window = recipe.window
        self.body = nn.Sequential(*_body(recipe.network, recipe.width))
        channels = [x for x in self.body.modules() if isinstance(x, nn.Conv2d)][-1].out_channels
        dense = {"plain": (512, 1024), "context": (64, 32)}.get(recipe.network, (1024, 1024))
        sizes = [narrowed(size, recipe.width) for size in dense]
        inputs = 2 * channels + _WAVES + FACTS if self.window.context else channels
        dropout = 0.1 if self.window.context else _DROPOUT
        self.dense = dense_stack(inputs, *sizes, len(BEAT_CLASSES), dropout=dropout)

    def forward(self, waves: Tensor, features: Tensor) -> Tensor:
        """The logits for (batch, channels, 1, samples) waves and (batch, features)."""
        values = self.body(waves.contiguous(memory_format=torch.channels_last))
        if not self.window.context:
            return self.dense(values.mean(dim=(2, 3)))
        shape = torch.cat((values.mean(dim=(2, 3)), values.amax(dim=(2, 3))), dim=1)
        # Shapes are easily learnt by heart, and timing is what carries over to a new patient.
        shape = nn.functional.dropout(shape, _DROPOUT, self.training)
        return self.dense(torch.cat((shape, waves.mean(dim=(2, 3)), features), dim=1))


def _body(name: str, width: float) -> Sequence[nn.Module]:
    first, second, third, fourth = (narrowed(channels, width) for channels in (64, 128, 256, 512))
    if name == "plain":
        stages = ConvBlock(1, first, 3), ConvBlock(first, second, 3), ConvBlock(second, third, 5)
    elif name == "msf-a":
        stages = (
            ConvBlock(3 * first, second, 3),
            ConvBlock(second, third, 3),
            ConvBlock(third, fourth, 5),
        )
    elif name == "context":
        few, more = narrowed(16, width), narrowed(32, width)
        stem = ConvBlock(_WAVES, few, 7), Halve(), ConvBlock(few, more, 5), Halve()
        return [
            *stem,
            ResidualBlock(more, more, True),
            Halve(),
            ConvBlock(more, more, 7),
            ConvBlock(more, more, 7),
        ]
    else:
        channels = (3 * first, second, third, fourth)
        pairs = [
            ResidualBlock(*each, shortcut=name == "msf-b") for each in zip(channels, channels[1:])
        ]
        return [MultiScale(first), pairs[0], Halve(), pairs[1], Halve(), pairs[2]]
    front: List[nn.Module] = [] if name == "plain" else [MultiScale(first)]
    return [*front, stages[0], Halve(), stages[1], Halve(), stages[2]]


def beat_model(name: str, description: str, network: BeatNetwork) -> BeatModel:
    """The network as a model."""
    graph, window = Builder(), network.eval().window
    for module in network.body:
        _add_module(graph, module, window.shape[0])
    body, width = graph.last, graph.network(window.shape).shapes()[-1][-1]
    mean = graph.add(MeanPool((1, width)))
    if window.context:
        shape = graph.add(Concat(), mean, graph.add(MaxPool((1, width)), body))
        graph.add(Concat(), shape, graph.add(MeanPool((1, window.shape[-1])), 0))
    add_dense_stack(graph, network.dense)
    return BeatModel(name, description, BEAT_CLASSES, window, graph.network(window.shape))


def _add_module(graph: Builder, module: nn.Module, channels: int) -> None:
    source = graph.last
    if isinstance(module, ConvBlock):
        graph.add(module.layer() if source else _ignoring_features(module.layer(), channels))
    elif isinstance(module, MultiScale):
        stages = [each for each in module.stages if isinstance(each, ConvBlock)]
        first, *others = (graph.add(stage.layer(), source) for stage in stages)
        for other in others:
            first = graph.add(Concat(), first, other)
    elif isinstance(module, ResidualBlock):
        graph.add(module.first.layer())
        result = graph.add(module.second.layer())
        if module.shortcut is not None:
            graph.add(Add(relu=True), result, graph.add(module.shortcut.layer(), source))
    else:
        graph.add(MaxPool((1, 2)))


def _ignoring_features(layer: Conv, channels: int) -> Conv:
    margins = [(0, 0), (0, channels - layer.weight.shape[1]), (0, 0), (0, 0)]
    return replace(layer, weight=np.pad(layer.weight, margins))
