"""The trunk: its training data, its loss, and its way from torch to a model."""

import numpy as np
import pytest

from edge.backends.choice import open_backend
from edge.models.delineation import BEAT_CHANNELS, BEAT_LOGITS, DELINEATION_SIZE, LAG_CELLS
from edge.sources.files.annotations import read_annotations
from edge.tasks.registry import load_model
from tests.signals import ecg

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.desktop

from edge.training.trunk.batches import DELAY, ECTOPIC, IN_NOISE, RHYTHM_COUNTS, STFT, conditioned  # noqa: E402
from edge.training.trunk.consensus import with_consensus  # noqa: E402
from edge.training.trunk.corpus import Corpus  # noqa: E402
from edge.training.trunk.datasets import READERS, training_records  # noqa: E402
from edge.training.trunk.ectopy import with_ectopic_beats  # noqa: E402
from edge.training.trunk.export import model_from_trunk  # noqa: E402
from edge.training.trunk.grafts import with_flat_waves, with_pause, with_ventricular_beats  # noqa: E402
from edge.training.trunk.labels import EARLY_BEAT, OUTPUTS, TIMELY_BEAT, USUAL_BEAT, Rhythm  # noqa: E402
from edge.training.trunk.loss import right_outputs  # noqa: E402
from edge.training.trunk.mining import corpus_with_mistakes  # noqa: E402
from edge.training.trunk.network import Answers, TrunkNetwork  # noqa: E402
from edge.training.trunk.plain_beats import plain_beats  # noqa: E402
from edge.training.trunk.restore import network_from_model  # noqa: E402
from edge.training.trunk.strips import RATE, beats_at, cells_of, excerpt, uniform_strip  # noqa: E402
from edge.training.trunk.templates import Complex, Library, Template  # noqa: E402
from tests.training.test_more_networks import saved_and_loaded, unsettled  # noqa: E402


def test_a_streaming_trunk_equals_torch_in_either_polarity(tmp_path):
    network = unsettled(TrunkNetwork())
    model = saved_and_loaded(model_from_trunk("m", "", network), tmp_path)
    assert model.format_version == 4  # its gain holds
    signal = ecg(16, RATE).astype(np.float32)
    answers = network(torch.from_numpy(model.stft.image(signal))[None], torch.tensor([0]))
    backend = open_backend("native", model, 2)[0]
    steps = [backend.step([0, 1], np.array([x, -x])) for x in signal.reshape(16, -1)]
    upright, inverse = np.array([each.features for each in steps]).swapaxes(0, 1)
    np.testing.assert_allclose(upright, inverse, atol=1e-4)
    features, beats, waves = np.split(
        upright, [-DELINEATION_SIZE, BEAT_LOGITS - DELINEATION_SIZE], axis=1
    )
    np.testing.assert_allclose(features, answers.features[0], atol=1e-4)
    early = 8 - LAG_CELLS  # the marks come so many cells sooner than in training
    beats = np.hstack(list(beats.reshape(16, BEAT_CHANNELS, -1)))
    np.testing.assert_allclose(beats[:, :-early], answers.beats[0, :, early:], atol=1e-4)
    waves = waves.reshape(16, 3, 4, -1).transpose(1, 0, 3, 2).reshape(3, -1)
    np.testing.assert_allclose(
        waves[:, : -16 * early], answers.waves[0, :, 16 * early :], atol=1e-4
    )
    for level in range(1, 6):
        expected = network.logits(level, answers.features)[0, -1].softmax(0)
        np.testing.assert_allclose(steps[-1].newest[0, level - 1], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("seconds", "flag", "right"),
    [
        ({Rhythm.NORMAL: 32}, None, "normal"),
        ({Rhythm.NORMAL: 32}, ECTOPIC, "other"),
        ({Rhythm.NORMAL: 32}, IN_NOISE, "normal noisy artefact"),
        ({Rhythm.NORMAL: 8, Rhythm.AF: 24}, None, "af"),
        ({Rhythm.NORMAL: 15, Rhythm.AF: 17}, None, "normal af"),
        ({Rhythm.NOT_AF: 4}, None, "normal other"),
    ],
)
def test_the_right_answers_for_a_segment(seconds, flag, right):
    counts = np.eye(RHYTHM_COUNTS)[np.repeat(list(seconds), list(seconds.values()))]
    if flag is not None:
        counts[:, flag] = 1
    assert np.array(OUTPUTS)[right_outputs(counts[None])[0] > 0.5].tolist() == right.split()


def test_a_change_of_speed_keeps_each_label_on_its_signal():
    signal = np.exp(-0.5 * ((np.arange(20 * RATE) / RATE - 12) / 0.01) ** 2)
    strip = uniform_strip(signal[None], Rhythm.NORMAL)._replace(beats=beats_at([1, 12], "V"))
    strip.rhythms[12 * 8 :] = Rhythm.AF
    cut = excerpt(strip, 0, start=2, seconds=31, speed=1.25)
    assert (cut.seconds, cut.beats["t"].tolist()) == (14, [8])
    assert (cut.leads.argmax(), np.argmax(cut.rhythms == Rhythm.AF)) == (8 * RATE, 8 * 8)


def test_plain_beats_are_true_ones_and_what_is_known_holds_no_other(public_data):
    strip = READERS["mitdb"](public_data("mitdb") / "119")
    times, is_known = plain_beats(strip.leads)
    true = strip.beats["t"]
    assert len(times) > 0.5 * len(true)
    assert np.abs(times[:, None] - true).min(axis=1).max() < 0.06
    in_known = true[is_known[(8 * true).astype(int)]]
    assert np.abs(in_known[:, None] - times).min(axis=1).max() < 0.06


@pytest.mark.parametrize("name", ["mitdb", "afpdb", "svdb"])
def test_no_test_record_trains_or_validates_and_no_person_does_both(public_data, name):
    folder = public_data(name)
    fitted, validation = ({path.name for path in each} for each in training_records(folder))
    held_out = (
        {"100", "232", "104", "217"} if name == "mitdb" else (folder / "TEST").read_text().split()
    )
    assert fitted and validation and not (fitted | validation) & set(held_out)
    pair = (lambda x: (x[0], (int(x[1:]) + 1) // 2)) if name == "afpdb" else str
    assert not set(map(pair, fitted)) & set(map(pair, validation))


def plain_strip(leads):
    times, known = plain_beats(leads)
    strip = uniform_strip(leads, Rhythm.SINUS)
    return strip._replace(beats=beats_at(times, USUAL_BEAT), beats_known=known)


@pytest.mark.parametrize(("label", "true"), [("V", "V"), (EARLY_BEAT, "SV"), (TIMELY_BEAT, "N")])
def test_the_beats_that_a_program_names_are_of_that_class(public_data, label, true):
    annotated = READERS["svdb"](public_data("svdb") / "870")
    beats = with_ectopic_beats(plain_strip(annotated.leads)).beats
    times = beats["t"][beats["label"] == label]
    labels = annotated.beats["label"][np.searchsorted(annotated.beats["t"], times - 0.12)]
    assert len(labels) >= 5 and np.isin(labels, list(true)).mean() > 0.9


def test_a_grafted_pvc_comes_early_and_leaves_no_trace_of_the_beat_that_it_replaces():
    host = plain_strip(ecg(30, RATE)[None])
    bump = Complex(np.exp(-0.5 * ((np.arange(140) - 28) / 8) ** 2), 28, 56)
    library = Library([], [Template(np.zeros(9), None, bump, 1, 0)], [], [bump], [], [], [])
    grafted = with_ventricular_beats(host, library, np.random.default_rng(0))
    is_new = grafted.beats["label"] == "V"
    was, now = host.beats["t"][is_new], grafted.beats["t"][is_new]
    assert len(was) >= 2 and (now < was - 0.1).all()

    def slopes(strip, times):
        at = np.round(times * RATE).astype(int)[:, None] + np.arange(-8, 8)
        return np.abs(np.diff(strip.leads[0][at])).max(axis=1)

    assert (slopes(grafted, was) < 0.2 * slopes(host, was)).all()
    assert (slopes(grafted, now) > 2 * slopes(host, now)).all()


def test_the_trunk_can_tell_one_inverted_beat_from_the_rest():
    network, signal = unsettled(TrunkNetwork()), np.zeros(12 * RATE, np.float32)
    signal[RATE // 2 :: RATE] = 8
    inverted = signal.copy()
    inverted[9 * RATE + RATE // 2] *= -1
    images = torch.from_numpy(np.array([STFT.image(x) for x in (signal, inverted)]))
    usual, odd = network(images, torch.tensor([0])).beats
    assert (usual - odd)[:, 10 * 8 :].abs().max() > 1e-3


@pytest.mark.parametrize(
    ("record", "rhythm", "least"), [("423", Rhythm.VF, 0.9), ("611", Rhythm.VT, 0.99)]
)
def test_what_vfdb_calls_vt_is_vf_if_it_does_not_repeat_itself(public_data, record, rhythm, least):
    path = public_data("vfdb") / record
    episodes = [cells_of(a, b) for a, b, name in read_annotations(path).rhythms if name == "VT"]
    rhythms = READERS["vfdb"](path).rhythms
    assert (np.concatenate([rhythms[each] for each in episodes]) == rhythm).mean() > least


class ScriptedTrunk:
    """Marks the given beats in every lead, each with its own probability of V."""

    def __init__(self, times, ventricular):
        self.times, self.ventricular = times, ventricular

    def __call__(self, images, _):
        seconds = images.shape[-1] // 32
        marks = torch.full((len(images), BEAT_CHANNELS, 8 * seconds), -9.0)
        for t, share in zip(self.times, self.ventricular):
            cell, instant = divmod(int((t + 1 + DELAY) * 32), 4)
            marks[:, instant, cell] = 9
            marks[:, [4, 6], cell] = torch.tensor([1 - share, share]).log()
        return Answers(torch.zeros(len(images), seconds, 1), marks, None, None)

    def logits(self, level, features):
        return 9 * torch.eye(len(OUTPUTS))[0].expand(*features.shape[:2], -1)


@pytest.mark.parametrize(
    ("odd", "shift", "labels"),
    [
        ({5: 0.9, 10: 0.9, 15: 0.1}, -0.3, "VVV"),  # the third has the shape of the others
        ({5: 0.9}, -0.3, "V"),
        ({5: 0.6}, -0.3, "?"),
        ({5: 0.9}, 0, "?"),  # as artefact on a beat would be
        ({5: 0.9, 6: 0.9, 7: 0.9}, 0, "???"),  # as paced beats would be
    ],
)
def test_the_trunk_labels_the_unmarked_beats_that_leave_no_doubt(odd, shift, labels):
    is_odd, t = np.isin(np.arange(20), list(odd)), np.arange(24 * RATE) / RATE
    times = 1 + np.arange(20) + shift * is_odd
    waves = np.exp(-0.5 * ((t[:, None] - times) / np.where(is_odd, 0.04, 0.01)) ** 2)
    strip = uniform_strip((waves @ np.where(is_odd, -1, 1))[None], Rhythm.CINC_OTHER)
    strip = strip._replace(beats=beats_at(times[~is_odd], TIMELY_BEAT))
    made = with_consensus(strip, ScriptedTrunk(times, [odd.get(n, 0.01) for n in range(20)]))
    np.testing.assert_allclose(made.beats["t"], times, atol=1 / 32)
    assert "".join(made.beats["label"][is_odd]) == labels
    assert set(made.beats["label"][~is_odd]) == {TIMELY_BEAT}
    assert made.beats_known[cells_of(2, 19)].all() and not made.beats_known[-8:].any()


@pytest.fixture(scope="module")
def shipped():
    signals = [conditioned(ecg(16, RATE, rhythm), RATE) for rhythm in ("sinus", "af", "vf")]
    return network_from_model(load_model("rhythm"), np.array([STFT.image(x) for x in signals]))


def test_a_restored_network_has_the_models_weights(shipped):
    model, again = load_model("rhythm"), model_from_trunk("m", "", shipped)
    for part, network in model.parts.items():
        for layer, other in zip(network.layers, again.parts[part].layers):
            for name in ("weight", "bias") * hasattr(layer, "weight"):
                np.testing.assert_allclose(getattr(other, name), getattr(layer, name), atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning", "ignore:This DataLoader")
@pytest.mark.parametrize("cores", [0, 2])
def test_mining_finds_the_lead_and_the_time_of_a_false_vf(shipped, monkeypatch, cores):
    monkeypatch.setattr("edge.training.workers.spare_cores", lambda: cores)
    sinus, vf = ecg(30, RATE), ecg(10, RATE, "vf")
    leads = np.array([sinus, np.concatenate((sinus[: 20 * RATE], vf))])
    noise = [np.random.default_rng(0).normal(size=30_000)]
    corpus = Corpus({"set": [uniform_strip(leads, Rhythm.NORMAL)]}, [], noise)
    found, *in_sums = corpus_with_mistakes(corpus, shipped, 0, lambda strips, _: strips).mistakes
    assert found.gains == {1: 1} and len(found.times) >= 3 and found.times.min() >= 20
    assert all(len(each.gains) == 2 and each.times.min() >= 20 for each in in_sums)


def test_ptbxl_trains_on_no_record_that_another_cut_of_it_holds(tmp_path):
    for name in (
        "ptbxl/p00001",
        "ptbxl/p00503",
        "ptbxl/p00007",
        "ptbxl-100/00503_lr",
        "ptbxl-raw/p00007",
    ):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.hea").touch()
    assert training_records(tmp_path / "ptbxl") == ([tmp_path / "ptbxl/p00001"], [])


@pytest.mark.parametrize("seed", range(6))
def test_a_grafted_pause_has_no_beat_and_is_called_still_only_after_two_seconds(seed):
    host, random = plain_strip(ecg(30, RATE)[None]), np.random.default_rng(seed)
    library = Library([Template(0.1 * np.hanning(25), None, None, 1, 0)], [], [], [], [], [], [])
    paused = with_pause(host, library, [random.normal(size=30_000)], random)
    kept = np.isin(host.beats["t"], paused.beats["t"])
    last = host.beats["t"][kept.argmin() - 1]
    assert (paused.rhythms[(8 * host.beats["t"][~kept]).astype(int)] != Rhythm.SINUS).all()
    assert (paused.rhythms[(8 * host.beats["t"][kept]).astype(int)] == Rhythm.SINUS).all()
    still = np.flatnonzero(np.isin(paused.rhythms, (Rhythm.ASYSTOLE, Rhythm.STANDSTILL))) / 8
    assert not kept.all() and (still > last + 1.9).all()


@pytest.mark.parametrize("seed", range(4))
def test_flat_waves_leave_each_complex_under_its_mark(seed):
    host = plain_strip(ecg(30, RATE)[None])
    flat = with_flat_waves(host, np.random.default_rng(seed))

    def heights(strip, after):
        at = ((strip.beats["t"][:-1] + after * np.diff(strip.beats["t"])) * RATE).astype(int)
        return abs(np.median(strip.leads[0, at]) - np.median(strip.leads))

    assert heights(flat, 0) > 0.7 * heights(host, 0)
    assert heights(flat, 0.3) < 0.5 * heights(host, 0.3)


def test_a_true_asystole_alarm_is_labelled_still_after_its_last_beat(public_data):
    strip = READERS["cinc2015"](public_data("cinc2015") / "a142s")  # whose last beat is at 85.1 s
    still = np.flatnonzero(strip.rhythms == Rhythm.STANDSTILL) / 8
    assert still[0] == pytest.approx(87.2, abs=0.3) and still[-1] > 89.5
