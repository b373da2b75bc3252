import numpy as np
import pytest

import edge
from edge.analysis.front_end import FrontEnd
from edge.backends.reference import ReferenceBackend
from edge.dsp.rates import first_sample
from edge.models.store import save_model
from edge.tasks.registry import load_model
from tests.signals import ecg, random_pieces


def decide(samples, rate=250):
    with edge.Classifier("rhythm-paper", rate=rate) as classifier:
        return classifier.push(samples)


def summarise(samples):
    with edge.Classifier("rhythm-paper", rate=250) as classifier:
        classifier.push(samples)
        return classifier.summary()


def probabilities(verdicts):
    return np.array([list(verdict.probabilities.values()) for verdict in verdicts])


def test_one_decision_a_second_from_the_first():
    decisions = decide(ecg(33.9))
    assert [decision.t for decision in decisions] == list(range(1, 34))
    assert [decisions[t - 1].level for t in (1, 2, 3, 4, 15, 16, 31, 32)] == [
        1,
        2,
        2,
        3,
        4,
        5,
        5,
        6,
    ]
    assert 60 < decisions[-1].heart_rate < 80


@pytest.mark.parametrize("rate", [100, 250, 511.875, 512, 2000])
@pytest.mark.parametrize("longest", [3, 700])
def test_chunk_size_changes_nothing(rate, longest):
    signal = ecg(12, rate)
    signal[int(3.9 * rate) : int(4.2 * rate)] = np.nan
    signal[int(7 * rate)] = np.nan
    classifier = edge.Classifier("rhythm-paper", rate=rate)
    pieces = random_pieces(signal, np.random.RandomState(0), longest)
    assert [each for piece in pieces for each in classifier.push(piece)] == decide(signal, rate)


@pytest.mark.parametrize(("rhythm", "label"), [("sinus", "normal"), ("af", "af")])
def test_unit_polarity_and_rate_do_not_change_the_rhythm(rhythm, label):
    millivolts = ecg(40, rhythm=rhythm)
    plain = decide(millivolts)
    assert plain[-1].label == label
    counts = decide(512 - 341 * millivolts)
    np.testing.assert_allclose(probabilities(counts), probabilities(plain), atol=1e-4)
    for rate in (125, 1000):
        assert decide(np.round(ecg(40, rate, rhythm) * 60), rate)[-1].label == label


@pytest.mark.parametrize(
    ("fault", "reason"), [(np.nan, "gap"), (900, "flat-line"), (7, "saturated")]
)
def test_a_fault_gives_no_verdict_and_leaves_no_trace(fault, reason):
    before, after = 50 * ecg(40, rhythm="af") + 900, ecg(40, seed=1)
    decisions = decide(np.concatenate((before, np.full(750, fault), after)))
    for decision in decisions[40:43]:
        assert (decision.label, decision.probabilities, decision.reason) == (None, None, reason)
    fresh = decide(after)
    np.testing.assert_array_equal(probabilities(decisions[43:]), probabilities(fresh))
    assert decisions[-1].heart_rate == pytest.approx(fresh[-1].heart_rate)


def test_a_fractional_rate_does_not_drift():
    assert decide(ecg(201, 100.4)[: first_sample(200, 100.4)], 100.4)[-1].t == 200


def test_a_short_record_is_repeated_after_conditioning_for_its_summary():
    model, signal = load_model("rhythm-paper"), ecg(9, rhythm="af")
    seconds = [second.signal for second in FrontEnd(model.conditioning, 250, 512).push(signal)]
    reference = ReferenceBackend(model)
    scores = [reference.step([0], seconds[t % 9][None]) for t in range(32)]
    np.testing.assert_allclose(probabilities([summarise(signal)]), scores[-1].fused, atol=2e-5)


def test_a_long_record_is_summarised_from_all_of_its_windows():
    signal = np.concatenate((ecg(40), ecg(30, rhythm="af")))
    expected = np.average(probabilities(decide(signal)[31:]), 0, [32] + [1] * 38)
    np.testing.assert_allclose(probabilities([summarise(signal)])[0], expected, atol=1e-5)


def test_a_broken_record_is_summarised_from_all_of_its_pieces():
    signal = np.concatenate((ecg(150, rhythm="af"), ecg(20)))
    signal.reshape(-1, 2500)[:, :250] = np.nan
    summary = summarise(signal)
    assert summary.label == "af"
    assert summary.shares[None] == pytest.approx(0.1)
    assert sum(summary.probabilities.values()) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_seams_between_pieces_are_not_taken_for_premature_beats(seed):
    signal = ecg(30, seed=seed)
    signal.reshape(-1, 1500)[:, 1300:1450] = np.nan
    with edge.Classifier("rhythm", rate=250) as classifier:
        classifier.push(signal)
        assert classifier.summary().label == "normal"


def test_asking_for_a_summary_disturbs_nothing():
    signal, classifier = ecg(10), edge.Classifier("rhythm-paper", rate=250)
    first = classifier.push(signal[:1300])
    classifier.summary()
    assert first + classifier.push(signal[1300:]) == decide(signal)
    assert classifier.summary() == summarise(signal)


def test_no_signal_has_no_summary_label():
    summary = summarise(np.zeros(1000))
    assert (summary.label, summary.reason, summary.shares) == (None, "flat-line", {None: 1})


def test_any_kind_of_numbers_will_do_and_none_is_changed():
    counts = np.round(ecg(2) * 300).astype(np.int16)
    for form in (counts.tolist(), counts[:, None], counts.astype(np.float32)):
        assert decide(form) == decide(counts)
    assert decide(np.ma.masked_all(250))[0].reason == "gap"
    holed = np.where(np.arange(500) == 9, np.nan, counts)
    decide(holed)
    assert np.isnan(holed[9])
    assert decide([]) == decide(5) == []


@pytest.mark.parametrize("samples", [["1", "2"], b"12", [1, None], np.ones((2, 300)), [1j]])
def test_what_is_not_one_lead_of_numbers_is_refused(samples):
    with pytest.raises(edge.EdgeError):
        decide(samples)


def test_int8_takes_the_scales_in_the_models_own_folder(tmp_path):
    save_model(load_model("rhythm-paper"), tmp_path)  # the shipped name, but no scales
    for kind, rate in ((edge.Classifier, {"rate": 250}), (edge.BatchClassifier, {"rates": [250]})):
        with pytest.raises(edge.EdgeError, match="no INT8 scales"):
            kind(tmp_path, backend="onnx", precision="int8", **rate)
