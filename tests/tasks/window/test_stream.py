import numpy as np
import pytest

import edge
from edge.backends.reference import run_network
from edge.sources.simulator.heart import simulate
from edge.sources.simulator.writing import write_record
from tests.commands import assert_refused, invoke, json_lines
from tests.tasks.window.models import linear_model, saved

SINUS = simulate([("sinus", 45)], 100, seed=1)


def play(folder, samples, rate=100, **options):
    with edge.Classifier(folder, rate=rate, **options) as classifier:
        return classifier.push(samples), classifier.summary()


def onsets(decisions):
    return [(alarm.name, alarm.t) for each in decisions for alarm in each.alarms if alarm.active]


def answer(model, window):
    return run_network(model.network, window.astype(np.float32).reshape(1, 1, 1, -1))[0]


def test_each_second_the_network_reads_the_newest_window_as_it_is(tmp_path):
    model = linear_model()
    decisions, summary = play(saved(model, tmp_path), SINUS[:1200])
    assert [(each.t, each.label) for each in decisions[:3]] == [(1, None), (2, None), (3, None)]
    assert decisions[2].reason == "filling"
    expected = np.array([answer(model, SINUS[100 * t - 400 : 100 * t]) for t in range(4, 13)])
    found = [list(each.probabilities.values()) for each in decisions[3:]]
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert [each.label for each in decisions[3:]] == [model.classes[x] for x in expected.argmax(1)]
    np.testing.assert_allclose(list(summary.probabilities.values()), expected.mean(0), atol=1e-5)
    last = decisions[-1]
    assert (last.level, last.rhythm, last.findings, last.intervals) == (0, None, (), None)


def test_chunks_and_batches_change_nothing(tmp_path):
    folder = saved(linear_model(normalise="zscore", band=(0.5, 30)), tmp_path)
    samples = simulate([("sinus", 9)], 360, seed=1)
    whole, summary = play(folder, samples, 360)
    pieced, buffer = [], np.empty(120)
    with edge.BatchClassifier(folder, rates=[250, 360], threads=2) as ward:
        for piece in samples.reshape(-1, 120):
            buffer[:] = piece
            pieced += ward.push([[], buffer])[1]
        assert (pieced, ward.summary(1)) == (whole, summary)
    assert whole[-1].label


def test_a_gap_empties_the_window_and_a_small_hole_does_not(tmp_path):
    samples = SINUS[:2400].copy()
    samples[650:652] = samples[1000:1200] = np.nan
    decisions, _ = play(saved(linear_model(), tmp_path), samples)
    assert [each.t for each in decisions if each.label is None] == [1, 2, 3, 11, 12, 13, 14, 15]
    assert (decisions[11].reason, decisions[14].reason) == ("gap", "filling")


def test_a_recording_shorter_than_the_window_has_no_label(tmp_path):
    _, summary = play(saved(linear_model(seconds=10), tmp_path), SINUS[:900])
    assert (summary.label, summary.reason) == (None, "filling")
    assert summary.heart_rate


def test_the_heart_rate_and_the_alarms_are_those_of_the_default_model(tmp_path):
    samples = simulate([("sinus", 15), ("vf", 15)], 100, seed=1)
    ours, theirs = (play(name, samples)[0] for name in ("rhythm", saved(linear_model(), tmp_path)))
    assert "vf" in dict(onsets(theirs)) and theirs[12].heart_rate
    assert [(x.heart_rate, x.alarms) for x in theirs] == [(x.heart_rate, x.alarms) for x in ours]


@pytest.mark.parametrize("name", ["af", "AF", "Atrial fibrillation"])
def test_a_class_that_means_af_rings_that_alarm_in_the_default_models_place(name, tmp_path):
    limits = {"alarm_limits": {"af": 10}}
    decisions, summary = play(saved(linear_model(("x", name), name), tmp_path), SINUS, **limits)
    assert (onsets(decisions), summary.alarms) == ([("af", 13)], ("af",))
    fibrillation = simulate([("af", 45)], 100, seed=1)
    assert "af" in play("rhythm", fibrillation, **limits)[1].alarms
    decisions, summary = play(
        saved(linear_model(("x", name), "x"), tmp_path), fibrillation, **limits
    )
    assert "af" not in (*dict(onsets(decisions)), *summary.alarms)


@pytest.mark.parametrize(("classes", "label"), [(("a", "b"), None), (("a", "noisy"), "noisy")])
def test_noise_gets_no_label_of_a_rhythm(classes, label, tmp_path):
    noise = np.random.RandomState(0).normal(size=3000)
    decisions, summary = play(saved(linear_model(classes, "a"), tmp_path), noise, 250)
    assert {each.label for each in decisions[3:]} == {summary.label} == {label}
    assert summary.reason


def test_a_network_that_overflows_gives_no_label(tmp_path):
    model = linear_model()
    model.network.layers[0].weight[:] *= 1e30
    with pytest.warns(RuntimeWarning, match="spans"):
        decisions, _ = play(saved(model, tmp_path), 1e20 * SINUS[:600], backend="native")
    assert (decisions[-1].label, decisions[-1].reason) == (None, "no-answer")


def test_a_source_of_unknown_scale_needs_its_gain(tmp_path):
    model = ("--model", saved(linear_model(), tmp_path))
    record = write_record(tmp_path / "known.hea", [SINUS[:800].round(3)], 100)
    counts = write_record(tmp_path / "counts.txt", [200 * SINUS[:800].round(3) + 1024], 100)
    assert_refused(invoke("calibrate", counts, "--rate", 100, *model), "--gain")
    refused = invoke("classify", counts, "--rate", 100, *model)
    assert refused.exit_code == 1 and "--gain" in refused.output

    def classify(path, gain):
        return invoke(
            "classify", path, "--rate", 100, "--gain", gain, "--timeline", "--json", *model
        )

    known, told = (json_lines(classify(path, "200,1024")) for path in (record, counts))
    assert (known[0]["model"], known[-1]["label"]) == ("mine", told[-1]["label"])
    assert told[-1]["probabilities"] == pytest.approx(known[-1]["probabilities"], abs=1e-5)
    assert "scale" not in [each.get("code") for each in told]
    for wrong in ("1", "50"):
        assert [x["code"] for x in json_lines(classify(counts, wrong), "status")] == ["scale"]
    assert classify(counts, "0").exit_code == 2


def test_the_time_in_vf_is_not_given_to_a_class(tmp_path):
    samples = simulate([("sinus", 20), ("vf", 20)], 100, seed=1)
    summary = play(saved(linear_model(("normal", "af"), "normal"), tmp_path), samples)[1]
    assert summary.headline.startswith("ventricular fibrillation for")
    assert summary.totals["vf"].seconds == pytest.approx(20, abs=4)
