from dataclasses import replace

import numpy as np
import pytest

from edge.errors import EdgeError
from edge.models.store import fingerprint
from edge.tasks.registry import load_model
from tests.backends.test_every_backend import cuda, gpu, opened  # noqa: F401 (fixtures)
from tests.commands import assert_refused, events, invoke, run
from tests.models_for_tests import random_model
from tests.signals import ecg, write_column

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.desktop

from edge.training import fitting  # noqa: E402
from edge.training.levels import graph_from_torch, level_network  # noqa: E402
from edge.training.recipes import RECIPES  # noqa: E402
from edge.training.runs import Run  # noqa: E402
from edge.training.train import train_model  # noqa: E402
from edge.training.validation import choose_fusion_weights  # noqa: E402

TINY = replace(RECIPES["robust"], steps=(6, 4), batch=(8, 8), variants=1)


@pytest.fixture
def data(tmp_path):
    folder, rows = tmp_path / "data", []
    folder.mkdir()
    for seed in range(16):
        rhythm, code = [("sinus", "N"), ("af", "A")][seed % 2]
        write_column(folder / f"r{seed}", np.round(ecg(8, 125, rhythm, seed), 3))
        rows.append(f"r{seed},{code}\n")
    (folder / "REFERENCE.csv").write_text("".join(rows))
    (folder / "TEST").write_text("r0\nr1\nr2\nr3\n")
    return folder


def quietly(*progress):
    pass


@pytest.mark.parametrize(("convs", "batch_norm"), [(2, True), (1, False)])
def test_every_back_end_equals_torch(opened, convs, batch_norm):  # noqa: F811
    torch.manual_seed(0)
    shapes = [(1, 32, 4 << step) for step in range(6)]
    networks = [level_network(shape, 4, convs, batch_norm) for shape in shapes]
    for network, shape in zip(networks, shapes):
        for _ in range(10):
            network(3 * torch.rand(2, *shape))  # gives the batch norms statistics to fold
    model = replace(random_model(), networks=tuple(map(graph_from_torch, networks, shapes)))
    backend = opened(model)
    with torch.no_grad():
        for level, (network, shape) in enumerate(zip(networks, shapes), 1):
            images = 3 * torch.rand(2, *shape)
            expected = network(images).softmax(1)
            np.testing.assert_allclose(backend.forward(level, images.numpy()), expected, atol=1e-5)


def test_a_resumed_run_ends_as_an_unbroken_one(data, tmp_path, monkeypatch):
    monkeypatch.setattr(fitting, "_STEPS_PER_CHECKPOINT", 2)
    job, heard = Run(data, TINY, rate=125), []

    def interrupt(stage, done, total, note):
        if (stage, done) == ("level 2", 3):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train_model(job, tmp_path / "a" / "m", interrupt)
    resumed = train_model(job, tmp_path / "a" / "m", lambda *progress: heard.append(progress[:2]))
    assert [each for each in heard if "level" in each[0]] == [("level 2", 3), ("level 2", 4)]
    assert fingerprint(resumed) == fingerprint(train_model(job, tmp_path / "b" / "m", quietly))
    with pytest.raises(EdgeError, match="other data or settings"):
        train_model(replace(job, seed=1), tmp_path / "a" / "m", quietly)


def test_the_test_split_is_never_opened(data, tmp_path):
    for name in ("r0", "r1", "r2", "r3"):
        (data / name).unlink()
    assert train_model(Run(data, TINY, rate=125), tmp_path / "m", quietly).classes == (
        "normal",
        "af",
    )


def test_fusion_weights_follow_the_better_levels():
    assert choose_fusion_weights([np.array([0.9, 0.8, 0.7])]) == (1, 1, 1)
    assert choose_fusion_weights([np.array([0.3, 0.6, 0.9])]) == (1, 8, 64)


def test_training_learns_and_evaluate_shows_it(data, tmp_path):
    recipe = replace(TINY, steps=(60, 30), batch=(16, 16))
    train_model(Run(data, recipe, rate=125), tmp_path / "m", quietly)
    options = ["--model", tmp_path / "m", "--rate", 125]
    (report,) = events(run("evaluate", data, *options, "--json").stdout)
    assert list(report["scores"]) == ["level 1", "level 2", "uniform", "doubling", "fused"]
    assert report["scores"]["fused"]["confusion"] == [[2, 0, 0], [0, 2, 0]]
    assert "fused: mean F1 1.000" in run("evaluate", data, *options).stdout


def test_the_papers_recipe_from_the_command_line(data, tmp_path, monkeypatch):
    monkeypatch.setitem(RECIPES, "paper", replace(RECIPES["paper"], batch=(4,) * 6))
    options = ["--out", tmp_path / "m", "--recipe", "paper", "--length", 1e-4]
    assert_refused(invoke("train", data, "--out", tmp_path / "other"), "--rate HZ")
    output = invoke("train", data, *options, "--rate", 125).output
    assert "level 6: 2/2" in output and "no vf alarm" in output.splitlines()[-1]
    assert load_model(tmp_path / "m").fusion_weights == (1,) * 6
