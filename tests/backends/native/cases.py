"""Models that between them reach every kernel, and the comparison with the reference."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from edge.backends.reference import ReferenceBackend
from edge.dsp.stft import Stft
from edge.models.graph import Affine, Builder, Conv, Dense, MaxPool, MeanPool, Network, SlidingPool
from edge.models.joins import CHANNELS, TIME, Add, Concat, Reshape, Slice
from edge.models.rhythm import level_input_shape
from tests.backends.native.random_graphs import random_graph_model
from tests.models_for_tests import random_layer, random_model, random_trunk_model

STREAMS = 3
TOLERANCE = 1e-5


def conv(maps, rows, columns, relu=True):
    return lambda random, shape: random_layer(random, Conv, (maps, shape[0], rows, columns), relu)


def pool(rows, columns=None):
    """With no `columns`, the pool spans the image."""
    return lambda random, shape: MaxPool((rows, columns or shape[2]))


def padded(maps, taps, padding, **steps):
    plain = conv(maps, 1, taps)
    return lambda random, shape: replace(plain(random, shape), padding=padding, **steps)


def sliding(*settings):
    return lambda random, shape: SlidingPool(*settings)


def affine(relu):
    return lambda random, shape: Affine(*random.normal(size=(2, shape[0])).astype("f4"), relu)


def dense(outputs, relu=True, gain=1.0):
    return lambda random, shape: random_layer(random, Dense, (outputs, np.prod(shape)), relu, gain)


def model_of(makers, rate, stft, levels, classes=3):
    random = np.random.RandomState(1)
    networks = []
    for level in range(1, levels + 1):
        shapes, layers = [level_input_shape(level, rate, stft)], []
        for make in [*makers, dense(classes, relu=False, gain=0.15)]:
            layers.append(make(random, shapes[-1]))
            shapes.append(layers[-1].output_shape(shapes[-1]))
        networks.append(Network(shapes[0], tuple(layers)))
    outline = random_model(classes=classes, levels=levels, maps=1)
    return replace(outline, rate=rate, stft=stft, networks=tuple(networks))


def branching_model():
    """Joins of whole images, among convolutions that may and may not rewrite their input."""
    random, stft, networks = np.random.RandomState(3), Stft(64, 50, 8), []
    for level in (1, 2, 3):
        graph = Builder()
        stem = graph.add(random_layer(random, Conv, (33, 1, 3, 3)))
        graph.add(random_layer(random, Conv, (33, 33, 3, 3)))
        graph.add(replace(random_layer(random, Conv, (33, 33, 3, 2), False), causal=True))
        summed = graph.add(Add(relu=True), graph.last, stem)
        graph.add(Concat(), graph.add(random_layer(random, Conv, (5, 33, 1, 1))), summed)
        graph.add(random_layer(random, Conv, (3, 38, 3, 3)))
        graph.add(MeanPool((4, 2 ** (level + 1) - 1)))
        graph.add(random_layer(random, Dense, (3, 6), relu=False, gain=0.15))
        networks.append(graph.network(level_input_shape(level, 200, stft)))
    outline = random_model(classes=3, levels=3, maps=1)
    return replace(outline, rate=200, stft=stft, networks=tuple(networks))


def late_model():
    """A trunk that answers late: strides, slices in time and by channel, and columns laid flat."""
    random, outline, graph = np.random.RandomState(4), random_trunk_model(levels=3), Builder()
    maps, new = outline.trunk.input_shape[0], outline.columns_per_second

    def causal(maps_in, taps, stride=1):
        return replace(
            random_layer(random, Conv, (7, maps_in, 1, taps)), causal=True, stride=stride
        )

    graph.add(Slice(TIME, 0, 2 * new + 4))
    first = graph.add(causal(maps, 3))
    graph.add(Add(), graph.add(Slice(TIME, 0, 2 * new + 1)), graph.add(causal(7, 3), first))
    graph.add(causal(7, 4, stride=2))
    flat = graph.add(Reshape((7 * (new - 1), 1, 1)))
    graph.add(Slice(TIME, 1, 3), first)
    graph.add(Concat(), flat, graph.add(Reshape((14, 1, 1))))
    trunk, heads = graph.network((maps, 1, 2 * new + 5), softmax=False), []
    for seconds in (1, 2, 4):
        last = random_layer(random, Dense, (len(outline.outputs), 9 * seconds), False, gain=0.1)
        heads.append(Network((trunk.output_size(), 1, seconds), (Slice(CHANNELS, 0, 9), last)))
    return replace(outline, trunk=trunk, networks=tuple(heads))


_RESNET_LAYERS = [
    *(padded(5, 4, (1, 2), stride=2), affine(False), sliding(False, 3, 2, (1, 1))),
    *(sliding(True, 3, 1, (2, 0)), padded(33, 3, (4, 0), dilation=2), affine(True)),
    *(sliding(True, 2, 2, (1, 1), True), dense(6), affine(True)),
]
MODELS = {
    "resnet-layers": model_of(_RESNET_LAYERS, 200, Stft(64, 20, 2), levels=3),
    "any-layers": random_graph_model(1, layers=40),
    "long-kernels": model_of(
        [conv(48, 1, 7), conv(80, 1, 3), padded(40, 16, (7, 8))], 256, Stft(16, 8, 1), levels=2
    ),
    "wide-sliding-pools": model_of(
        [conv(5, 1, 1), sliding(True, 12, 1), sliding(False, 32, 1)], 200, Stft(8, 4, 2), levels=2
    ),
    "one-signal": model_of([padded(9, 19, (9, 4), stride=2)], 256, Stft(8, 4, 1), levels=2),
    "late": late_model(),
    "trunk": random_trunk_model(levels=4, maps=20),
    "branches": branching_model(),
    "columns-left-over": model_of(
        [conv(4, 3, 3), pool(1, 2), conv(4, 1, 3), pool(2, 2)],
        rate=210,
        stft=Stft(30, 30, 4),
        levels=3,
    ),
    "phase": model_of([conv(4, 1, 3), pool(1)], rate=200, stft=Stft(40, 2, 13, True), levels=1),
    "paper": random_model(),
    "paper-three-levels": random_model(levels=3),
    "table-1": random_model(convs_per_stage=1, classes=20, levels=4),
    "several-panels": model_of(
        [conv(40, 3, 3), conv(70, 3, 3, relu=False), pool(8, 1), conv(5, 3, 3), pool(1), dense(33)],
        rate=256,
        stft=Stft(128, 64, 8),
        levels=3,
        classes=37,
    ),
    "odd-kernels": model_of(
        [conv(3, 5, 3), conv(6, 1, 1), pool(3, 1), conv(7, 3, 5, relu=False), conv(2, 7, 1)],
        rate=250,
        stft=Stft(125, 50, 21),
        levels=3,
    ),
    "wider-than-the-image": model_of(
        [conv(4, 3, 9), conv(4, 3, 7), conv(4, 3, 1), conv(4, 3, 5), pool(4, 1), pool(3)],
        rate=300,
        stft=Stft(300, 100, 12),
        levels=4,
    ),
    "pools-between": model_of(
        [pool(1, 2), conv(8, 3, 3), pool(2, 3), conv(8, 3, 3), pool(1, 1), conv(4, 3, 3), pool(4)],
        rate=420,
        stft=Stft(30, 10, 16),
        levels=3,
    ),
    "eight-levels-one-column": model_of(
        [conv(2, 3, 3, relu=False), conv(2, 3, 3), pool(2)],
        rate=256,
        stft=Stft(256, 256, 4),
        levels=8,
    ),
    "dense-only": model_of([], rate=200, stft=Stft(80, 40, 41), levels=2),
    "one-level-one-bin": model_of([conv(2, 3, 3)], rate=200, stft=Stft(1, 1, 1), levels=1),
}


def play(backend):
    """Every result of a run with resets, and with batches that are partial and out of order."""
    model, random = backend.model, np.random.RandomState(2)
    seconds = 2 * model.window_seconds + 10
    results = []
    for second in range(seconds):
        if second in (3, seconds // 2):
            backend.reset(1)
        if second == seconds - 3:
            backend.reset(2)
        streams = random.permutation([2, 1, 0][: random.choice([1, 1, 2, 3])]).tolist()
        gains = 10 ** random.uniform(-1.5, 0.5, (len(streams), 1))
        scores = backend.step(streams, gains * random.normal(size=(len(streams), model.rate)))
        results += [scores.fused, scores.votes, scores.newest, scores.features]
    for part, network in model.parts.items():
        results.append(backend.forward(part, random.uniform(0, 4, (2, *network.input_shape))))
    return results


@lru_cache(maxsize=None)
def reference_results(name):
    return play(ReferenceBackend(MODELS[name], STREAMS))


def assert_equals_reference(results, name):
    assert_close(results, reference_results(name))


def assert_close(results, expected):
    assert [result.shape for result in results] == [result.shape for result in expected]
    for index, (result, wanted) in enumerate(zip(results, expected)):
        np.testing.assert_allclose(result, wanted, TOLERANCE, TOLERANCE, False, f"result {index}")
