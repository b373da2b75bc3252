"""The trunk, the beat networks and the twelve-lead ones: in torch, as graphs, and trained."""

from dataclasses import replace

import numpy as np
import pytest
import wfdb

from edge.backends.choice import open_runner
from edge.backends.reference import ReferenceRunner
from edge.models.store import fingerprint, save_model
from edge.tasks.registry import load_any_model
from edge.tasks.twelve_lead.inference import steps_of
from edge.training.recipes import RECIPES
from tests.commands import assert_refused, invoke, json_lines
from tests.signals import ecg, write_wfdb

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.desktop

from edge.analysis.qrs import detected_beats  # noqa: E402
from edge.training.beats.networks import BeatNetwork, beat_model  # noqa: E402
from edge.training.trunk.labels import OUTPUTS  # noqa: E402
from edge.training.twelve_lead.ati_cnn import (  # noqa: E402
    STEP,
    LeadsNetwork,
    leads_model,
    padded,
)


def unsettled(network):
    """In evaluation mode, with batch norms that do something."""
    torch.manual_seed(0)
    for module in network.modules():
        if isinstance(module, torch.nn.BatchNorm2d):
            module.running_mean.normal_(0, 0.2)
            module.running_var.uniform_(0.7, 1.5)
            module.bias.data.normal_(0.1, 0.2)
    return network.eval().requires_grad_(False)


def saved_and_loaded(model, folder):
    save_model(model, folder)
    assert fingerprint(load_any_model(folder)) == fingerprint(model)
    return load_any_model(folder)


@pytest.mark.parametrize("name", ["plain", "msf-a-251", "msf-b", "msf-b-no-shortcuts", "beats"])
def test_a_beat_graph_equals_torch(name, tmp_path):
    network = unsettled(BeatNetwork(replace(RECIPES[name], width=0.1)))
    model = saved_and_loaded(beat_model("m", "", network), tmp_path)
    images = torch.randn(3, *model.window.shape)
    images[:, 2:] = images[:, 2:, :, :1].clone()
    expected = network(images[:, :2], images[:, 2:, 0, 0]).softmax(1)
    for backend in ("reference", "native", "onnx"):
        found = open_runner(backend, model)[0].forward(1, images.numpy())
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_the_full_ati_cnn_has_the_papers_weights():
    model = leads_model("m", "", "abcdefghi", LeadsNetwork(RECIPES["ati-cnn"], 9))
    assert sum(network.weight_count() for network in model.parts.values()) == 4_984_640


@pytest.mark.parametrize("name", ["ati-cnn", "ti-cnn", "fixed-6s"])
def test_steps_equal_the_whole_record_and_padding_changes_nothing(name, tmp_path):
    recipe, random = replace(RECIPES[name], width=0.1), np.random.RandomState(0)
    network = unsettled(LeadsNetwork(recipe, 3))
    model = saved_and_loaded(leads_model("m", "", "abc", network), tmp_path)
    records = [random.normal(0, 3, (12, n)).astype("f4") for n in (5, STEP, STEP + 1, 4000)]
    together = network(*map(torch.from_numpy, padded(records, recipe))).softmax(1)
    for record, expected in zip(records, together):
        pieces = np.array_split(record, 3, axis=1)
        steps = list(steps_of(model, pieces, ReferenceRunner(model).forward))
        assert len(steps) == (1 if recipe.seconds else -(-record.shape[1] // STEP))
        np.testing.assert_allclose(steps[-1].probabilities, expected, atol=2e-6)


def test_padding_is_kept_out_of_the_batch_norms():
    recipe = replace(RECIPES["ati-cnn"], width=0.05)
    records, steps = map(torch.from_numpy, padded([np.ones((12, 300)), np.ones((12, 900))], recipe))
    means = []
    for extra in (0, 3 * STEP):
        torch.manual_seed(0)
        network = LeadsNetwork(recipe, 3).train()
        network(torch.nn.functional.pad(records, (0, extra)), steps)
        means.append(network.stages()[-1][-1].norm.running_mean)
    np.testing.assert_allclose(*means, atol=1e-5)


def train(folder, out, recipe, *options):
    result = invoke("train", folder, "--out", out, "--recipe", recipe, "--length", 1e-6, *options)
    assert result.exit_code == 0, result.exception
    return load_any_model(out)


def write_annotated(folder, name, rhythm, note):
    folder.mkdir(exist_ok=True)
    signal = ecg(45, 360, rhythm)
    write_wfdb(folder, name, 360, {"MLII": signal, "V1": -signal})
    beats = (360 * detected_beats(ecg(45, 360, "pvc"), 360)).astype(int)
    is_early = np.diff(beats, prepend=-360) < 0.65 * 360
    symbols = ["+", *np.where(is_early & (rhythm == "pvc"), "V", "N")]
    notes = {"aux_note": [note] + [""] * len(beats), "write_dir": str(folder)}
    wfdb.wrann(name, "atr", np.array([1, *beats]), symbols, **notes)


@pytest.mark.parametrize("recipe", ["beats", "msf-b-251"])
def test_train_makes_a_beat_model_and_never_opens_the_test_split(recipe, tmp_path):
    write_annotated(tmp_path / "data", "a", "pvc", "(N")
    (tmp_path / "data" / "b.atr").write_text("not annotations")
    (tmp_path / "data" / "TEST").write_text("b\n")
    train(tmp_path / "data", tmp_path / "m", recipe, "--width", 0.1)
    assert json_lines(
        invoke("classify", tmp_path / "data/a", "--model", tmp_path / "m", "--json"), "beat"
    )


def test_train_reads_cpsc_by_the_papers_recipe(public_data, tmp_path):
    for path in public_data("cpsc2018").glob("A000[123].*"):
        (tmp_path / path.name).symlink_to(path)
    model = train(tmp_path, tmp_path / "m", "ati-cnn", "--width", 0.02)
    assert (model.classes, model.rate) == (("AF", "N", "RBBB"), 500)


def test_train_makes_a_rhythm_model_from_four_sets(tmp_path):
    data = tmp_path / "records"
    data.mkdir()
    rows = [(f"r{n}", *each) for n, each in enumerate([("sinus", "N"), ("af", "A")] * 6)]
    for name, rhythm, _ in rows:
        write_wfdb(data, name, 300, {"I": ecg(20, 300, rhythm)})
    (data / "REFERENCE.csv").write_text("".join(f"{name},{code}\n" for name, _, code in rows))
    refused = invoke("train", data, "--out", tmp_path / "m", "--recipe", "rhythm")
    assert_refused(refused, "mitdb, vfdb, nstdb")
    write_annotated(tmp_path / "mitdb", "a", "af", "(AFIB")
    write_annotated(tmp_path / "vfdb", "a", "vf", "(VF")
    (tmp_path / "nstdb").mkdir()
    for name in ("bw", "em", "ma"):
        noise = np.random.RandomState(0).normal(size=(2, 40_000))
        write_wfdb(tmp_path / "nstdb", name, 360, dict(zip("ab", noise)))
    refused = invoke("train", data, "--out", tmp_path / "m", "--recipe", "rhythm")
    assert_refused(refused, "to train on in mitdb")
    write_annotated(tmp_path / "mitdb", "b", "pvc", "(N")
    assert train(data, tmp_path / "m", "rhythm").outputs == OUTPUTS
    # No set marked a wave, so none may be measured.
    (summary,) = json_lines(invoke("classify", data / "r0", "--model", tmp_path / "m", "--json"))
    assert set(summary["intervals"].values()) == {None}
