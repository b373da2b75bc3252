"""One suite holds every back end to the reference, and to the paper's formula."""

import numpy as np
import pytest

from edge.backends.choice import BACKENDS, open_backend, open_runner
from edge.backends.reference import ReferenceBackend, ReferenceRunner
from edge.errors import EdgeError
from edge.models.rhythm import RhythmModel
from edge.models.segments import level_image, level_inputs
from edge.tasks.registry import load_any_model, load_model, task_of
from tests.gpu.rig import REAL, cuda, gpu  # noqa: F401 (fixtures)
from tests.models_for_tests import random_model, random_trunk_model

CLOSE = {"atol": 2e-4 if REAL else 2e-5, "rtol": 0}


@pytest.fixture(params=BACKENDS[1:])
def opened(request):
    """Opens a model on the back end under test."""
    backends = []
    on_gpu = request.param == "tensorrt" and request.getfixturevalue("gpu")
    if request.param == "cuda":
        request.getfixturevalue("cuda")

    def open_one(model, streams=1):
        if on_gpu:
            on_gpu.install(model, "fp32")
        if isinstance(model, RhythmModel):
            backends.append(open_backend(request.param, model, streams, "fp32")[0])
        else:
            backends.append(open_runner(request.param, model, "fp32")[0])
        return backends[-1]

    yield open_one
    for backend in backends:
        backend.close()


def noise(*shape, seed=0):
    return np.random.RandomState(seed).normal(0, 0.2, shape).astype(np.float32)


def papers_fusion(model, signal):
    """Cut the newest window into each level's segments and score them all, with no memory."""
    spectrogram = model.stft.columns(signal)
    top = min(int(np.log2(len(signal) // 512)) + 1, 6)
    window = spectrogram[:, -4 * 2 ** (top - 1) :]
    reference = ReferenceBackend(model)
    means = [
        reference.forward(s, np.stack(np.hsplit(window, 2 ** (top - s)))[:, None]).mean(axis=0)
        for s in range(1, top + 1)
    ]
    return np.average(means, axis=0, weights=model.fusion_weights[:top]), means


@pytest.mark.parametrize("fusion", ["stored", "uniform", "doubling"])
def test_streaming_equals_the_papers_formula(opened, fusion):
    model = random_model().with_fusion(fusion)
    backend, seconds = opened(model), noise(67 if fusion == "stored" else 9, 512)
    for age, second in enumerate(seconds, 1):
        scores = backend.step([0], second[None])
        if age in (1, 2, 3, 4, 7, 9, 16, 31, 32, 33, 67):
            fused, means = papers_fusion(model, seconds[:age].ravel())
            assert scores.top_levels == [len(means)]
            np.testing.assert_allclose(scores.fused[0], fused, **CLOSE)
            np.testing.assert_allclose(scores.votes[0, : len(means)], means, **CLOSE)
            assert not scores.votes[0, len(means) :].any()


def test_a_streaming_trunk_equals_the_formula_after_any_reset(opened):
    model = random_trunk_model()
    backend, reference, seconds = opened(model, 2), ReferenceBackend(model), noise(11, 256)
    for second in noise(5, 256, seed=1):
        backend.step([1], second[None])
    backend.reset(1)
    image = level_image(model, seconds.ravel(), lambda images: reference.forward(0, images))
    for age, second in enumerate(seconds, 1):
        scores = backend.step([1], second[None])
        np.testing.assert_allclose(scores.features[0], image[:, 0, age - 1], **CLOSE)
        if age >= 4:
            segments = enumerate(level_inputs(model, image[..., age - 4 : age]), 1)
            outputs = [reference.forward(*each) for each in segments]
            np.testing.assert_allclose(scores.newest[0], [each[-1] for each in outputs], **CLOSE)
            first, middle, last, rare = np.average([x.mean(0) for x in outputs], 0, (1, 2, 3))
            np.testing.assert_allclose(scores.fused[0], (first, middle + rare, last), **CLOSE)


@pytest.mark.parametrize("level", range(1, 7))
def test_the_shipped_networks_equal_the_reference(opened, level):
    model = load_model("rhythm-paper")
    images = np.abs(noise(3, *model.networks[level - 1].input_shape)) * 5
    expected = ReferenceBackend(model).forward(level, images)
    np.testing.assert_allclose(opened(model).forward(level, images), expected, **CLOSE)


@pytest.mark.parametrize("name", ["rhythm", "beats", "twelve-lead", "twelve-lead-9"])
def test_the_other_shipped_models_equal_the_reference(opened, name):
    model = load_any_model(name)
    task = task_of(model)
    (example,) = task.simulated_examples(model, [8])
    expected = task.predictions(model, example, ReferenceRunner(model).forward)
    np.testing.assert_allclose(
        task.predictions(model, example, opened(model).forward), expected, **CLOSE
    )


def test_streams_in_a_batch_do_not_touch_each_other(opened):
    model, random = random_model(convs_per_stage=1, classes=20, levels=4), np.random.RandomState(0)
    backend, alone = opened(model, 3), [ReferenceBackend(model) for _ in range(3)]
    for tick in range(40):
        if tick in (13, 14, 27):
            backend.reset(1)
            alone[1] = ReferenceBackend(model)
        streams = random.permutation(3)[: random.randint(1, 4)].tolist()
        seconds = noise(len(streams), 512, seed=tick)
        expected = [alone[s].step([0], x[None]).fused[0] for s, x in zip(streams, seconds)]
        np.testing.assert_allclose(backend.step(streams, seconds).fused, expected, **CLOSE)


def test_misuse_is_refused(opened):
    backend = opened(random_model(levels=1), 2)
    for streams, count in (([0, 0], 512), ([2], 512), ([-1], 512), ([0], 511)):
        with pytest.raises(ValueError):
            backend.step(streams, noise(len(streams), count))
    with pytest.raises(ValueError):
        backend.forward(1, noise(1, 1, 32, 8))
    backend.close()
    with pytest.raises(EdgeError, match="closed"):
        backend.step([0], noise(1, 512))
