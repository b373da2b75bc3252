"""`train --from`, on simulated people."""

import re
from functools import partial

import numpy as np
import pytest
import wfdb

import edge
from edge.cli.commands import train
from edge.training.recipes import Optimisation, TuningRecipe
from edge.training.runs import Run
from tests.commands import assert_refused, invoke
from tests.signals import ecg, write_column, write_wfdb

pytest.importorskip("torch")
pytestmark = pytest.mark.desktop

RATE = 250


def tune(folder, *options):
    return invoke("train", folder, "--from", "rhythm", "--out", folder / "mine", *options)


def row(result, title):
    """Its figure before, and after."""
    return tuple(map(int, re.search(rf"{title}.*? (\d+) +(\d+)\n", result.output).groups()))


def decided(samples, model="rhythm"):
    with edge.Classifier(model, rate=RATE) as classifier:
        return classifier.push(samples)


def test_it_learns_the_users_beats_and_keeps_the_alarms_and_the_waves(tmp_path):
    """This annotator calls the wide beats supraventricular."""
    samples = ecg(100, rhythm="trigeminy")
    before = decided(samples)
    beats = [(round(t * RATE), x) for y in before for t, x in zip(y.beats, y.beat_labels)]
    write_wfdb(tmp_path, "a", RATE, {"II": samples, "V1": -0.7 * samples})
    symbols = ["+", *({"V": "A"}.get(label, "N") for _, label in beats)]
    places, notes = np.array([1, *(at for at, _ in beats)]), ["(N", *[""] * len(beats)]
    wfdb.wrann("a", "atr", places, symbols, aux_note=notes, write_dir=str(tmp_path))
    result = tune(tmp_path, "--length", 0.3)
    assert result.exit_code == 0, result.output
    errors_before, errors_after = row(result, "S and V beats")
    assert errors_before >= 7 and errors_after <= 1
    assert row(result, "simulated vf") == row(result, "simulated asystole") == (6, 6)
    assert "seconds with the right label, of 20" in result.output
    after = decided(samples, tmp_path / "mine")
    old, new = ([wave.start for each in x for wave in each.waves] for x in (before, after))
    assert new == pytest.approx(old, abs=1e-3)


@pytest.mark.parametrize("seconds", [12, 60])
def test_two_leads_share_their_targets_and_a_record_with_no_ectopy_gets_some(tmp_path, seconds):
    from edge.training.trunk.batches import draw_batch
    from edge.training.tuning.records import read_records
    from edge.training.tuning.sampling import TuningSampler

    samples = ecg(seconds)
    places = np.array([round(t * RATE) for each in decided(samples) for t in each.beats])
    for name in "abcde":
        write_wfdb(tmp_path, name, RATE, {"II": samples, "V1": -0.7 * samples})
        wfdb.wrann(name, "atr", places, ["N"] * len(places), write_dir=str(tmp_path))
    records, _ = read_records(Run(tmp_path, TuningRecipe(), 0, None), (), lambda *_: None)
    batch = draw_batch(TuningSampler(records), 12, np.random.default_rng(0))
    first, second, simulated = np.split(batch.beat_classes, 3)
    np.testing.assert_array_equal(first, second)
    assert (np.nansum(first, axis=(0, 1)) > 0).tolist() == [True, True, False, False, False]
    assert np.isnan(simulated).all()


def test_a_model_that_has_lost_an_alarm_is_not_saved(tmp_path, monkeypatch):
    reckless = partial(TuningRecipe, 4, 2, Optimisation("adamw", 0.3, 0))
    monkeypatch.setattr(train, "TuningRecipe", reckless)
    for name, rhythm in enumerate(["sinus", "af"] * 3):
        write_column(tmp_path / f"r{name}.txt", ecg(12, rhythm=rhythm, seed=name))
    (tmp_path / "REFERENCE.csv").write_text("".join(f"r{n},{'NA'[n % 2]}\n" for n in range(6)))
    (tmp_path / "TEST").write_text("r0\nr1.txt\n")
    result = tune(tmp_path, "--rate", RATE)
    assert_refused(result, "has lost")
    assert row(result, "records with the right label, of 2")[0] == 2
    assert not (tmp_path / "mine" / "model.json").exists()


@pytest.mark.parametrize(
    ("reference", "options", "words"),
    [
        (None, "--from rhythm", "has no labels"),
        ("a,normal\nb,sleepy", "--from rhythm", "'sleepy'"),
        ("a,normal\nabsent,af", "--from rhythm", "no file"),
        ("a,normal\nb,af", "--from rhythm", "too short to hold out"),
        ("a,normal\na.txt,af", "--from rhythm", "in two ways"),
        ("a,normal\nc,af", "--from rhythm", "c.csv or c.txt"),
        ("a,normal\nb,af", "--from rhythm-paper", "--from rhythm"),
        ("a,normal\nb,af\nabsent,af", "--recipe paper", "no file"),
    ],
)
def test_a_bad_folder_is_refused_before_any_training(tmp_path, reference, options, words):
    for name in ("a.txt", "b.txt", "c.txt", "c.csv"):
        write_column(tmp_path / name, ecg(12))
    if reference:
        (tmp_path / "REFERENCE.csv").write_text(reference)
    out = tmp_path / "mine"
    assert_refused(invoke("train", tmp_path, "--rate", RATE, "--out", out, *options.split()), words)
    assert not out.exists()
