"""Models with random weights, for tests that need no training."""

import numpy as np

from edge.dsp.conditioning import Conditioning
from edge.dsp.stft import Stft
from edge.models.graph import Conv, Dense, MaxPool, Network
from edge.models.model import Model, level_input_shape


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
    return Model(
        name="random",
        description="Random weights",
        classes=tuple(f"class{index}" for index in range(classes)),
        rate=512,
        conditioning=Conditioning(),
        stft=Stft(),
        networks=tuple(networks),
        fusion_weights=tuple(float(level) for level in range(1, levels + 1)),
    )
