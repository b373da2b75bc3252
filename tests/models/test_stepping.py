"""A trunk's step, with its state carried by hand, against the trunk on its whole window."""

from dataclasses import replace

import numpy as np
import pytest

from edge.backends.onnx.backend import open_session
from edge.backends.onnx.export import INPUT, OUTPUT, onnx_from_part, onnx_from_step
from edge.backends.reference import run_network, tensors_of
from edge.models.graph import Builder, Conv, Dense, MaxPool, MeanPool, SlidingPool
from edge.models.joins import TIME, Add, Concat, Slice, Squash
from edge.models.stepping import step_of
from edge.tasks.registry import load_model
from tests.backends.test_every_backend import noise
from tests.gpu.tensorrt_rules import broken_rules
from tests.models_for_tests import random_layer
from tests.released.answers import RELEASE


def windows_and_results(model, trunk, columns, seconds, precision="fp32"):
    """Each second's window, which begins as silence, and what the step makes of it."""
    step = step_of(trunk, columns)
    graph = onnx_from_step(model, step, precision)
    assert broken_rules(graph) == []
    session, window = open_session(graph), np.zeros((2, *trunk.input_shape), np.float32)
    silent = tensors_of(trunk, window)
    kind = "f2" if precision == "fp16" else "f4"
    old = {x.old_name: silent[x.tensor][..., -x.old_shape[-1] :].astype(kind) for x in step.states}
    for second in range(seconds):
        new = noise(*window.shape[:-1], columns, seed=second) * 3
        window = np.concatenate((window, new), axis=-1)[..., -window.shape[-1] :]
        newest = window[..., -step.network.input_shape[-1] :].copy()
        names = [OUTPUT, *(state.new_name for state in step.states)]
        result, *made = session.run(names, {INPUT: newest, **old})
        for state, values in zip(step.states, made):
            joined = np.concatenate((old[state.old_name], values), axis=-1)
            old[state.old_name] = joined[..., -state.old_shape[-1] :].copy()
        yield window, result


def random_trunk(seed):
    """Any mix of layers, some of which do not slide: padded ones, and strides that do not fit."""
    random, graph, shape = np.random.RandomState(seed), Builder(), (3, 1, 96)
    for _ in range(8):
        source = graph.last
        width = graph.network(shape).shapes()[-1][-1] if source else shape[-1]
        taps, dilation, stride = random.randint(1, 4, 3).tolist()
        conv, kind = random_layer(random, Conv, (3, 3, 1, taps)), random.randint(14)
        reach = (taps - 1) * dilation
        if width < 16 or kind == 0:
            graph.add(Squash("tanh"))
        elif kind == 1:
            graph.add(random_layer(random, Conv, (3, 3, 1, 3)))
        elif kind == 2:
            graph.add(MaxPool((1, stride)))
        elif kind > 11:
            graph.add(SlidingPool(bool(kind % 2), 2 * taps, 1 + stride // 3, (dilation // 3, 0)))
        elif kind < 5:
            graph.add(Slice(TIME, taps - 1, width - dilation + 1))
        elif kind < 7 and (width - 1 - reach) % stride == 0:
            graph.add(replace(conv, causal=True, dilation=dilation, stride=stride))
        else:
            branch = graph.add(replace(conv, causal=True, dilation=dilation))
            shortcut = graph.add(Slice(TIME, 0, width - stride + 1), source)
            graph.add(Add(), branch, shortcut)
    source, width = graph.last, graph.network(shape).shapes()[-1][-1]
    if seed % 3 == 0:
        graph.add(random_layer(random, Dense, (4, 3 * width)))
    elif seed % 3 == 1:
        graph.add(Slice(TIME, width // 2, width // 2 + 1))
    else:
        graph.add(Concat(), *(graph.add(x((1, width)), source) for x in (MeanPool, MaxPool)))
    return graph.network(shape, softmax=False)


@pytest.mark.parametrize("seed", range(60))
def test_the_step_of_any_trunk_gives_what_the_trunk_does(seed):
    trunk, columns = random_trunk(seed), (12, 8, 5, 48)[seed % 4]
    for window, result in windows_and_results(None, trunk, columns, 96 // columns + 2):
        np.testing.assert_allclose(result, run_network(trunk, window), atol=1e-5, rtol=1e-5)


def test_the_default_trunk_computes_a_small_part_of_its_window():
    model = load_model("rhythm")
    step = step_of(model.trunk, model.columns_per_second)
    assert step.network.multiply_adds() < model.trunk.multiply_adds() / 7
    assert step.network.input_shape[-1] < 2 * model.columns_per_second


def test_a_second_of_the_default_model_costs_what_its_card_says():
    model = load_model("rhythm")
    trunk = step_of(model.trunk, model.columns_per_second).network.multiply_adds()
    heads = sum(each.multiply_adds() for each in model.networks)
    assert (round(trunk / 1e6, 2), round(heads / 1e6, 2)) == (3.95, 0.07)


@pytest.mark.parametrize("precision", ["fp16", "int8"])
def test_scales_that_a_release_stored_serve_the_step_as_they_do_the_trunk(precision):
    model = load_model(RELEASE / "models" / "trunk", precision)
    whole = open_session(onnx_from_part(model, 0, precision))
    seconds = model.trunk.input_shape[-1] // model.columns_per_second + 2
    *_, (window, result) = windows_and_results(
        model, model.trunk, model.columns_per_second, seconds, precision
    )
    (expected,) = whole.run([OUTPUT], {INPUT: window})
    rounding = np.abs(expected - run_network(model.trunk, window)).max()
    assert np.abs(result - expected).max() < rounding * (0.01 if precision == "int8" else 2)
