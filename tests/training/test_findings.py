"""Training for `twelve-lead-9`."""

from functools import partial

import numpy as np
import pytest
from scipy.io import savemat

from edge.backends.reference import run_network
from edge.models.delineation import DELINEATION_SIZE
from edge.sources.files.diagnoses import DIAGNOSES
from edge.tasks.registry import load_any_model, load_model
from edge.tasks.twelve_lead.beats import find_beats
from edge.tasks.twelve_lead.features import SIZE
from edge.tasks.twelve_lead.inference import AttentionMean, probabilities_from
from edge.tasks.twelve_lead.preparation import to_millivolts
from tests.commands import invoke, json_lines
from tests.tasks.twelve_lead.records import RATE, drawn

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.desktop

from edge.training.twelve_lead.findings import trunk_from_model  # noqa: E402
from edge.training.twelve_lead.head import (  # noqa: E402  # noqa: E402
    FindingsHead,
    Labels,
    choose_thresholds,
    folds_of,
    network_from_heads,
)
from edge.training.twelve_lead.synthesis import SYNTHESES  # noqa: E402


def test_the_widened_trunk_answers_as_the_rhythm_model_does_each_second():
    model = load_model("rhythm")
    trunk, narrow = trunk_from_model(model), model.trunk.input_shape[-1]
    image = np.random.RandomState(0).rand(1, *trunk.network.input_shape).astype(np.float32)
    (wide,) = run_network(trunk.network, image)
    rhythms, beats, waves = np.split(wide, np.array([12, 92]) * trunk.seconds)
    for second in (0, 4, trunk.seconds - 1):
        column = run_network(model.trunk, image[..., 32 * second :][..., :narrow])
        marks = [beats.reshape(10, -1, 8)[:, second], waves.reshape(12, -1, 32)[:, second]]
        np.testing.assert_allclose(
            np.concatenate(marks, axis=None), column[0, -DELINEATION_SIZE:], atol=2e-3
        )
        odds = np.exp(rhythms.reshape(12, -1)[:, second])
        (expected,) = run_network(model.networks[0], column[..., None, None])
        np.testing.assert_allclose(
            odds / odds.sum(), expected[:12] / expected[:12].sum(), atol=1e-3
        )


def test_beat_by_beat_equals_torch_on_a_padded_record():
    torch.manual_seed(0)
    random = np.random.RandomState(0)
    head = FindingsHead(random.normal(size=SIZE)).eval()
    torch.nn.init.normal_(head.scores)
    features, thresholds = random.normal(size=(1, 9, SIZE)).astype(np.float32), random.rand(9)
    logits = head(torch.from_numpy(features), torch.arange(9)[None] < 6).detach().numpy()[0]
    mean, network = AttentionMean(len(thresholds)), network_from_heads([head, head], thresholds)
    for result in run_network(network, features[0, :6, :, None, None]):
        mean.add(*np.split(result, 2))
    expected = probabilities_from(logits - thresholds)
    np.testing.assert_allclose(mean.diagnoses(), expected, atol=1e-5)


def test_each_synthesis_meets_its_definition():
    trunk = load_any_model("twelve-lead-9").trunk

    def beats_of(leads):
        return find_beats(leads, trunk.delineate(leads, partial(run_network, trunk.network)))

    leads = to_millivolts(np.array(list(drawn().values())), RATE, True).leads
    plain, made = beats_of(leads), {}
    for name, synthesis in SYNTHESES.items():
        tries = (synthesis.apply(leads, plain, np.random.default_rng(seed)) for seed in range(20))
        made[name] = beats_of(next(each for each in tries if each is not None))
    assert made["I-AVB"].medians[0].intervals[0] > 0.2
    assert made["RBBB"].medians[0].intervals[1] > plain.medians[0].intervals[1] + 0.01
    assert np.diff(made["PAC"].times).min() < 0.7 > np.diff(made["PVC"].times).min()
    assert made["PVC"].classes[:, :, 2].mean(axis=1).max() > 0.5 > made["PAC"].classes[..., 2].max()
    assert np.sort(made["STD"].medians[0].st_levels())[1] < -0.035
    assert np.sort(made["STE"].medians[0].st_levels())[-2] > 0.085


def test_a_records_variants_share_its_fold_and_rare_diagnoses_are_spread():
    record, targets = np.arange(100).repeat(2), np.zeros((200, 9))
    targets[:20, 3] = 1
    folds = folds_of(Labels(record, np.arange(200) % 2 == 0, targets), 5, seed=0)
    assert (folds[::2] == folds[1::2]).all() and np.bincount(folds[:20]).tolist() == [4] * 5


def test_thresholds_part_the_cases_from_the_rest():
    targets = np.eye(9).repeat(10, axis=0)
    shifts = np.linspace(-2, 2, 9)
    logits = shifts + 6 * targets - 3
    thresholds = choose_thresholds(logits, targets)
    assert ((logits > thresholds) == targets).all()
    assert thresholds[0] > shifts[0]  # only N is cautious
    assert thresholds[7:] == pytest.approx(shifts[7:], abs=0.6)


def test_train_takes_the_first_release_of_cpsc_2018_as_it_comes(tmp_path):
    rows = ["Recording,First_label,Second_label,Third_label"]
    for number in range(6):
        folder = tmp_path / "cpsc" / f"TrainingSet{1 + number // 2}"
        folder.mkdir(parents=True, exist_ok=True)
        leads = np.array(list(drawn(6 + number, pr=0.15 + 0.1 * (number % 2)).values()))
        savemat(folder / f"A000{number}.mat", {"ECG": {"sex": "Male", "age": 60, "data": leads}})
        rows.append(f"A000{number},{'3,7' if number % 2 else '1,'},")
    (folder / "REFERENCE.csv").write_text("\r\n".join(rows))
    options = ("--recipe", "twelve-lead-9", "--length", 1e-6, "--out", tmp_path / "m")
    result = invoke("train", tmp_path / "cpsc", *options)
    assert result.exit_code == 0, result.exception
    assert load_any_model(tmp_path / "m").description == "Trained on 6 records of cpsc"
    options = ("--model", tmp_path / "m", "--rate", 500, "--json")
    (summary,) = json_lines(invoke("classify", folder / "A0005.mat", *options))
    assert tuple(summary["probabilities"]) == DIAGNOSES
