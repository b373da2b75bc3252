"""A trained trunk and its heads as a model, with the batch norms folded in.

Each layer makes just the columns that one second's answers need, from unpadded input.
"""

from dataclasses import replace
from typing import Iterable, List, NamedTuple, Tuple

import numpy as np
import torch
from torch import nn

from edge.models.delineation import (
    BEAT_LOGITS,
    CELL_RATE,
    DELINEATION_SIZE,
    INSTANTS_PER_CELL,
    LAG_CELLS,
)
from edge.models.graph import Affine, Builder, Conv, MaxPool, MeanPool, Network, SlidingPool
from edge.models.joins import CHANNELS, TIME, Add, Concat, Multiply, Reshape, Slice
from edge.models.rhythm import RhythmModel, Subclass, level_seconds
from edge.training.blocks import add_dense_stack, array_of, arrays_of
from edge.training.trunk.batches import COLUMN_RATE, CONDITIONING, STFT
from edge.training.trunk.labels import CLASSES, SUBCLASSES
from edge.training.trunk.network import FEATURES, USUAL_CELLS, Block, Likeness, Stem, TrunkNetwork
from edge.training.trunk.strips import RATE


class _Span(NamedTuple):
    """Columns of a tensor, counted from the end of the newest second."""

    start: int
    stop: int


@torch.no_grad()
def model_from_trunk(name: str, description: str, network: TrunkNetwork) -> RhythmModel:
    """The model, with uniform fusion."""
    trunk = _trunk(network.eval())
    heads = tuple(
        _head(head, (trunk.output_size(), 1, level_seconds(level)))
        for level, head in enumerate(network.heads, 1)
    )
    subclasses, uniform = tuple(Subclass(*each) for each in SUBCLASSES), (1.0,) * len(heads)
    signal_path = (RATE, CONDITIONING, STFT)
    return RhythmModel(
        name, description, CLASSES, *signal_path, heads, uniform, trunk, subclasses, delineates=True
    )


def _trunk(network: TrunkNetwork) -> Network:
    near: List[Block] = [*network.middle, *network.near_context]
    far: List[Block] = [*network.far_context]
    delineation: List[Block] = [*network.delineation]
    fine: List[Block] = [*network.fine]
    compared = _needed(far, _Span(-2 * CELL_RATE, -LAG_CELLS))
    for_cells = _needed(near, compared)
    for_likeness = _needed(
        [network.likeness.shapes], compared._replace(start=compared.start + 1 - USUAL_CELLS)
    )
    lag = LAG_CELLS * INSTANTS_PER_CELL
    for_waves = _needed(delineation, _Span(-COLUMN_RATE - lag, -lag))
    shared = _Span(min(for_cells.start, for_waves.start), max(for_cells.stop, for_waves.stop))
    for_fine, margin = _needed(fine, shared), network.stem.parts.kernel_size[1] // 2
    stem = for_fine._replace(start=min(for_fine.start, for_likeness.start))
    width, graph = margin - stem.start, Builder()

    def branch(source: int, whole: _Span, span: _Span, blocks: List[Block]) -> int:
        graph.add(Slice(TIME, span.start - whole.start, span.stop - whole.start), source)
        return _add_blocks(graph, blocks, span.stop - span.start)

    signs = _add_stem(graph, network.stem, graph.add(Slice(TIME, 0, width + stem.stop + margin)))
    fork = branch(graph.add(Add(), *signs), stem, for_fine, fine)
    context = branch(fork, shared, for_cells, near)
    shapes = [branch(each, stem, for_likeness, [network.likeness.shapes]) for each in signs]
    count = compared.stop - compared.start
    graph.add(Add(), context, _add_likeness(graph, network.likeness, shapes, count))
    cells = _add_blocks(graph, far, count)
    graph.add(Slice(TIME, 0, CELL_RATE))
    _add_blocks(graph, [network.top], CELL_RATE)
    features = _add_mean_and_maximum(graph, CELL_RATE)
    newest = graph.add(Slice(TIME, CELL_RATE - LAG_CELLS, 2 * CELL_RATE - LAG_CELLS), cells)
    beats = graph.add(Concat(), features, _add_marks(graph, network.beats, newest, BEAT_LOGITS))
    delineated = branch(fork, shared, for_waves, delineation)
    waves = _add_marks(graph, network.waves, delineated, DELINEATION_SIZE - BEAT_LOGITS)
    graph.add(Concat(), beats, waves)
    return graph.network((*STFT.column_shape, width), softmax=False)


def _needed(blocks: List[Block], span: _Span) -> _Span:
    """The input columns from which `blocks` make those of `span`."""
    for block in reversed(blocks):
        stride = block.conv.stride[1]
        last = span.stop * stride + block.ahead
        span = _Span(span.start * stride + stride - 1 + block.ahead - block.reach, last)
    return span


def _add_blocks(graph: Builder, blocks: Iterable[Block], width: int) -> int:
    for block in blocks:
        source, folded = graph.last, nn.utils.fuse_conv_bn_eval(block.conv, block.norm)
        stride = folded.stride[1]
        made = graph.add(Conv(*arrays_of(folded), True, True, folded.dilation[1], stride))
        if block.has_shortcut:
            if block.ahead:
                source = graph.add(
                    Slice(TIME, block.reach - block.ahead, width - block.ahead), source
                )
            graph.add(Add(), source, made)
        width = (width - 1 - block.reach) // stride + 1
    return graph.last


def _add_stem(graph: Builder, stem: Stem, source: int) -> Tuple[int, int]:
    (even, bias), odd = arrays_of(stem.magnitudes), array_of(stem.parts.weight)
    upright = Conv(np.concatenate((even, odd), axis=1), bias, relu=True, causal=True)
    inverse = replace(upright, weight=np.concatenate((even, -odd), axis=1))
    return graph.add(upright, source), graph.add(inverse, source)


def _add_likeness(graph: Builder, likeness: Likeness, shapes: List[int], width: int) -> int:
    """So many cells, from what its `shapes` made of the signal and of its inverse."""
    upright, inverse = shapes
    ones = np.ones(likeness.shapes.conv.out_channels, np.float32)
    sizes = graph.add(Add(), upright, inverse)
    signs = graph.add(Add(), upright, graph.add(Affine(-ones, 0 * ones, relu=False), inverse))
    now = graph.add(Concat(), sizes, signs)
    usual = graph.add(SlidingPool(mean=True, taps=USUAL_CELLS, stride=1))
    recent = graph.add(Slice(TIME, USUAL_CELLS - 1, USUAL_CELLS - 1 + width), now)
    products = graph.add(Concat(), graph.add(Multiply(), recent, usual), sizes)
    graph.add(Concat(), products, graph.add(Slice(CHANNELS, 0, len(ones)), usual))
    return _add_blocks(graph, [likeness.mix], width)


def _add_marks(graph: Builder, layer: nn.Module, source: int, size: int) -> int:
    graph.add(Conv(*arrays_of(layer), relu=False, causal=True), source)
    return graph.add(Reshape((size, 1, 1)))


def _add_mean_and_maximum(graph: Builder, columns: int) -> int:
    source = graph.last
    pools = [graph.add(kind((1, columns)), source) for kind in (MeanPool, MaxPool)]
    return graph.add(Concat(), *pools)


def _head(head: nn.Module, shape: Tuple[int, int, int]) -> Network:
    graph = Builder()
    graph.add(Slice(CHANNELS, 0, 2 * FEATURES))
    if shape[-1] > 1:
        _add_mean_and_maximum(graph, shape[-1])
    add_dense_stack(graph, head)
    return graph.network(shape)
