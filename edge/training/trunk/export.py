"""A trained trunk and its heads as a model, with the batch norms folded in."""

from dataclasses import replace
from typing import Tuple

import numpy as np
import torch
from torch import nn

from edge.models.graph import Builder, Conv, MaxPool, MeanPool, Network, Pool
from edge.models.joins import Add, Concat
from edge.models.rhythm import RhythmModel as Model
from edge.models.rhythm import Subclass as Finding
from edge.models.rhythm import level_seconds
from edge.training.blocks import add_dense_stack, array_of, arrays_of
from edge.training.trunk.corpus import CONDITIONING, RATE, STFT
from edge.training.trunk.lessons import HINT_RATE
from edge.training.trunk.network import Causal, Stem, TrunkNetwork
from edge.training.trunk.truth import CLASSES, FINDINGS


@torch.no_grad()
def model_from_trunk(name: str, description: str, network: TrunkNetwork) -> Model:
    """The model, with uniform fusion."""
    trunk = _trunk(network.eval())
    heads = tuple(
        _head(head, (trunk.output_size(), 1, level_seconds(level)))
        for level, head in enumerate(network.heads, 1)
    )
    findings, uniform = tuple(Finding(*each) for each in FINDINGS), (1.0,) * len(heads)
    return Model(
        name, description, CLASSES, RATE, CONDITIONING, STFT, heads, uniform, trunk, findings
    )


def _trunk(network: TrunkNetwork) -> Network:
    graph = Builder()
    _add_stem(graph, network.stem)
    for module in (*network.body, network.top):
        if not isinstance(module, Causal):
            graph.add(MaxPool((1, 2)))
            continue
        source, folded = graph.last, nn.utils.fuse_conv_bn_eval(module.conv, module.norm)
        graph.add(Conv(*arrays_of(folded), relu=True, causal=True, dilation=folded.dilation[1]))
        if module.has_shortcut:
            graph.add(Add(), source, graph.last)
    width = HINT_RATE
    for layer in reversed(graph.network(()).layers[1:]):  # the stem's two halves count once
        if isinstance(layer, Conv):
            width += layer.reach
        elif isinstance(layer, Pool):
            width *= layer.size[1]
    _add_mean_and_maximum(graph, HINT_RATE)
    return graph.network((*STFT.column_shape, width), softmax=False)


def _add_stem(graph: Builder, stem: Stem) -> None:
    (even, bias), odd = arrays_of(stem.magnitudes), array_of(stem.parts.weight)
    upright = Conv(np.concatenate((even, odd), axis=1), bias, relu=True, causal=True)
    inverse = replace(upright, weight=np.concatenate((even, -odd), axis=1))
    graph.add(Add(), graph.add(upright, 0), graph.add(inverse, 0))


def _add_mean_and_maximum(graph: Builder, columns: int) -> None:
    source = graph.last
    pools = [graph.add(kind((1, columns)), source) for kind in (MeanPool, MaxPool)]
    graph.add(Concat(), *pools)


def _head(head: nn.Module, shape: Tuple[int, int, int]) -> Network:
    graph = Builder()
    if shape[-1] > 1:
        _add_mean_and_maximum(graph, shape[-1])
    add_dense_stack(graph, head)
    return graph.network(shape)
