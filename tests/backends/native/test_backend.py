import platform
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from edge.backends.base import BackendUnavailable
from edge.backends.native.backend import NativeBackend, NativeRunner
from edge.backends.native.library import VARIANT_VARIABLE, load_kernels
from edge.backends.reference import ReferenceBackend, ReferenceRunner
from edge.errors import EdgeError
from edge.models.graph import Conv, Dense, Network
from edge.tasks.registry import load_model
from tests.backends.native.cases import (
    MODELS,
    STREAMS,
    TOLERANCE,
    assert_close,
    assert_equals_reference,
    play,
    reference_results,
)
from tests.backends.native.random_graphs import random_graph_model
from tests.models_for_tests import random_layer
from tests.tasks.window.models import linear_model

pytestmark = pytest.mark.usefixtures("variants")

BOTH = (NativeBackend, ReferenceBackend)
VECTOR_VARIANTS = {"x86_64": ["avx512", "avx2"], "aarch64": ["neon"]}.get(platform.machine(), [])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("variant", [*VECTOR_VARIANTS, "portable"])
def test_each_variant_equals_the_reference(variant, name, variants, monkeypatch):
    if variant not in variants:
        pytest.skip(f"this processor has no {variant}")
    monkeypatch.setenv(VARIANT_VARIABLE, variant)
    backend = NativeBackend(MODELS[name], STREAMS)
    assert backend.variant == variant
    assert_equals_reference(play(backend), name)


@pytest.mark.parametrize("name", ["long-kernels", "several-panels"])
def test_fp16_is_near_the_reference_and_the_same_in_each_variant(name, variants, monkeypatch):
    first = play(NativeBackend(MODELS[name], STREAMS, "fp16"))
    errors = [np.abs(a - b).max(initial=0) for a, b in zip(first, reference_results(name))]
    assert TOLERANCE < max(errors) < 0.01
    for variant in variants:
        monkeypatch.setenv(VARIANT_VARIABLE, variant)
        assert_close(play(NativeBackend(MODELS[name], STREAMS, "fp16")), first)


def test_weights_beyond_fp16_are_refused():
    model = linear_model()
    dense = replace(model.network.layers[-1], weight=1e9 * model.network.layers[-1].weight)
    network = replace(model.network, layers=(*model.network.layers[:-1], dense))
    with pytest.raises(BackendUnavailable, match="--precision fp32"):
        NativeRunner(model.replaced(network=network), "fp16")


@pytest.mark.parametrize("seed", range(30))
def test_any_wiring_of_any_layers_equals_the_reference(seed):
    model = random_graph_model(seed)
    for result, wanted in zip(*(play(each(model, STREAMS)) for each in BOTH)):
        np.testing.assert_allclose(result, wanted, 0, 2 * TOLERANCE * max(1, np.abs(wanted).max()))


@pytest.mark.parametrize("in_a_row", [False, True])
@pytest.mark.parametrize("name", ["rhythm", "late", "table-1", "long-kernels"])
def test_no_bit_depends_on_how_seconds_are_shared_among_calls(name, in_a_row):
    model, random = MODELS.get(name) or load_model(name), np.random.RandomState(0)
    streams = np.repeat(random.randint(0, STREAMS, 30), random.geometric(0.15, 30)).astype(np.int64)
    ages, newest = np.zeros_like(streams), [0] * STREAMS
    for index, stream in enumerate(streams):
        ages[index] = newest[stream] = 1 if index in (40, 41, 150) else newest[stream] + 1
    seconds = random.normal(size=(len(streams), model.rate)).astype(np.float32)
    live, blocks = NativeBackend(model, STREAMS), NativeBackend(model, STREAMS, in_a_row=in_a_row)
    expected = [live._step([s], [age], x[None])[0] for s, age, x in zip(streams, ages, seconds)]
    results = np.empty_like(expected)
    arrays = (each.ctypes.data for each in (streams, ages, seconds, results))
    load_kernels().ecg_step(blocks._engine, len(streams), *arrays, None)
    np.testing.assert_array_equal(results, expected)


@pytest.mark.parametrize(
    ("taps", "stride", "padding"), [(1, 1, None), (15, 2, (7, 7)), (17, 3, (16, 0))]
)
@pytest.mark.parametrize("samples", [17, 100])
def test_a_convolution_of_a_raw_signal_equals_the_reference(taps, stride, padding, samples):
    random, shape = np.random.RandomState(0), (1, 1, samples)
    conv = replace(random_layer(random, Conv, (5, 1, 1, taps)), stride=stride, padding=padding)
    dense = random_layer(random, Dense, (3, np.prod(conv.output_shape(shape))), relu=False)
    model = linear_model(seconds=samples / 100).replaced(network=Network(shape, (conv, dense)))
    images = random.normal(size=(3, *shape))
    expected = ReferenceRunner(model).forward(1, images)
    np.testing.assert_allclose(NativeRunner(model).forward(1, images), expected, atol=TOLERANCE)


def test_the_default_is_the_widest_variant(variants):
    widest = next(name for name in [*VECTOR_VARIANTS, "portable"] if name in variants)
    assert NativeBackend(MODELS["dense-only"]).variant == widest


@pytest.mark.parametrize("name", ["avx3", "avx2" if "neon" in VECTOR_VARIANTS else "neon"])
def test_a_variant_that_cannot_run_is_an_error_that_auto_does_not_hide(name, monkeypatch):
    monkeypatch.setenv(VARIANT_VARIABLE, name)
    with pytest.raises(EdgeError, match=f"{VARIANT_VARIABLE} is '{name}'.*portable") as caught:
        NativeBackend(MODELS["dense-only"])
    assert not isinstance(caught.value, BackendUnavailable)


def test_instances_in_threads_do_not_disturb_each_other():
    backends = [NativeBackend(MODELS["paper-three-levels"], STREAMS) for _ in range(4)]
    with ThreadPoolExecutor(len(backends)) as threads:
        for results in threads.map(play, backends):
            assert_equals_reference(results, "paper-three-levels")


@pytest.mark.parametrize("poison", [np.nan, np.inf, 3e38])
def test_poison_reaches_no_other_stream_and_no_later_reset(poison):
    model = MODELS["table-1"]
    backend, clean = NativeBackend(model, 2), NativeBackend(model, 2)
    seconds = np.random.RandomState(0).normal(size=(20, 2, model.rate))
    for second in seconds[:10]:
        scores = backend.step([0, 1], np.stack([np.full(model.rate, poison), second[1]]))
        np.testing.assert_array_equal(scores.votes[1], clean.step([1], second[1:]).votes[0])
    backend.reset(0)
    for second in seconds[10:]:
        scores = backend.step([0, 1], second)
        np.testing.assert_array_equal(scores.votes, clean.step([0, 1], second).votes)


def test_a_large_offset_does_not_leak_into_the_bins():
    model = MODELS["table-1"]
    backend, reference = NativeBackend(model), ReferenceBackend(model)
    for second in 1e4 + np.random.RandomState(0).normal(size=(4, 1, model.rate)):
        votes = backend.step([0], second).votes
        np.testing.assert_allclose(votes, reference.step([0], second).votes, 0, TOLERANCE)


def test_forward_reads_a_read_only_array():
    backend = NativeBackend(MODELS["table-1"])
    images = np.random.RandomState(0).rand(2, 1, 32, 4).astype(np.float32)
    expected = backend.forward(1, images)
    images.flags.writeable = False
    np.testing.assert_array_equal(backend.forward(1, images), expected)
