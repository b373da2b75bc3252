"""Models with random weights, for tests that need no training."""

from dataclasses import replace

import numpy as np

from edge.dsp.conditioning import Conditioning
from edge.dsp.stft import Stft
from edge.models.graph import Builder, Conv, Dense, MaxPool, MeanPool, Network
from edge.models.joins import Add, Concat
from edge.models.rhythm import RhythmModel, Subclass, level_input_shape
from edge.models.segments import level_inputs


def random_layer(random, kind, shape, relu=True, gain=1.0):
    scale = gain * np.sqrt(2 / np.prod(shape[1:]))
    weight = random.normal(0, scale, shape).astype(np.float32)
    return kind(weight, random.normal(0, 0.1, shape[0]).astype(np.float32), relu)


def random_model(convs_per_stage=2, classes=4, levels=6, maps=32, seed=0):
    """The paper's shape: two convolutions a stage for real data, one for Table 1."""
    random = np.random.RandomState(seed)
    networks = []
    for level in range(1, levels + 1):
        shape = level_input_shape(level, 512, Stft())
        layers, maps_in = [], 1
        for pool in [(4, 1), (4, shape[2] // 2)]:
            for _ in range(convs_per_stage):
                layers.append(random_layer(random, Conv, (maps, maps_in, 3, 3)))
                maps_in = maps
            layers.append(MaxPool(pool))
        layers.append(random_layer(random, Dense, (64, maps * 4)))
        # A small last layer keeps the softmax off 0 and 1, where it would hide errors.
        layers.append(random_layer(random, Dense, (classes, 64), relu=False, gain=0.15))
        networks.append(Network(shape, tuple(layers)))
    return RhythmModel(
        name="random",
        description="Random weights",
        classes=tuple(f"class{index}" for index in range(classes)),
        rate=512,
        conditioning=Conditioning(),
        stft=Stft(),
        networks=tuple(networks),
        fusion_weights=tuple(float(level) for level in range(1, levels + 1)),
    )


def random_trunk_model(levels=3, maps=6, seed=0):
    """The shape of `rhythm` in small: phase, a causal trunk with shortcuts, and one subclass."""
    random, stft, trunk = np.random.RandomState(seed), Stft(32, 16, 3, phase=True), Builder()

    def causal(maps_in, taps, dilation=1):
        layer = random_layer(random, Conv, (maps, maps_in, 1, taps))
        return replace(layer, causal=True, dilation=dilation)

    def mean_and_maximum(graph, columns):
        source = graph.last
        graph.add(Concat(), *(graph.add(x((1, columns)), source) for x in (MeanPool, MaxPool)))

    trunk.add(Add(), trunk.add(causal(9, 4), 0), trunk.add(causal(9, 2), 0))
    pooled = trunk.add(MaxPool((1, 2)))
    trunk.add(Add(relu=True), pooled, trunk.add(causal(maps, 3, dilation=7)))
    mean_and_maximum(trunk, 8)
    heads = []
    for level in range(levels):
        head = Builder()
        mean_and_maximum(head, 2**level)
        head.add(random_layer(random, Dense, (4, 4 * maps), relu=False, gain=0.3))
        heads.append(head.network((2 * maps, 1, 2**level)))
    return replace(
        random_model(classes=3, levels=levels, maps=1),
        rate=256,
        stft=stft,
        networks=tuple(heads),
        trunk=trunk.network((9, 1, 47), softmax=False),
        subclasses=(Subclass("rare", "class1"),),
    )


def level_segments(model, window):
    """What each level of a model with no trunk reads in a full window."""
    return level_inputs(model, model.stft.image(window.ravel()))
