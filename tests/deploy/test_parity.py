import numpy as np
import pytest

from edge.backends.reference import ReferenceBackend
from edge.deploy.examples import recording_names, sampled_examples
from edge.deploy.parity import Answers, answers_of, compare
from edge.errors import EdgeError
from edge.models.delineation import DELINEATION_SIZE
from edge.tasks.rhythm.task import RhythmTask, simulated_signals
from tests.signals import ecg, write_column
from tests.small_model import small_model

MODEL = small_model()


def windows_of(path):
    return RhythmTask().recorded_examples(MODEL, str(path), 250, None)


def answers(*runs):
    """From (count, first class's probability) pairs, with two levels that vote alike."""
    first = np.concatenate([np.full(count, share) for count, share in runs])
    fused = np.stack([first, 1 - first], axis=1)
    return Answers(fused, np.stack([fused, fused], axis=1))


@pytest.mark.parametrize(("flipped", "passes"), [(2, True), (3, False)])
def test_the_limit_stands_at_99_percent(flipped, passes):
    found = compare("some", answers((200, 0.6)), answers((200 - flipped, 0.6), (flipped, 0.4)))
    assert (found.sure, found.agreed, found.fault is None) == (200, 200 - flipped, passes)


def test_near_ties_may_break_either_way():
    found = compare("some", answers((50, 0.9), (50, 0.51)), answers((50, 0.9), (50, 0.49)))
    assert (found.sure, found.fault) == (50, None)


def test_a_reference_that_is_never_sure_does_not_make_the_check_pass():
    assert "level 1" in compare("some", answers((50, 0.52)), answers((50, 0.1))).fault


def test_a_broken_level_fails_even_if_outvoted_and_seldom_reached():
    expected, found = answers((100, 0.9)), answers((100, 0.9))
    expected.votes[:95, 1] = found.votes[:95, 1] = 0
    found.votes[95:, 1] = 0.5
    assert "level 2's probabilities are 0.400" in compare("some", expected, found).fault


@pytest.mark.parametrize(
    ("spoil", "passes"),
    [(lambda x: x + 0.05, True), (lambda x: x - 20, False), (lambda x: x * np.nan, False)],
)
@pytest.mark.parametrize("mark", [0, DELINEATION_SIZE - 1])
def test_a_lost_beat_or_wave_fails_though_every_label_is_right(mark, spoil, passes):
    marks = np.full((10, DELINEATION_SIZE), -9.0)
    marks[:, mark] = 3
    expected = answers((10, 0.9))._replace(marks=marks)
    fault = compare("some", expected, expected._replace(marks=spoil(marks))).fault
    assert fault is None if passes else "the beats and waves are" in fault


def test_nan_agrees_with_nothing():
    assert compare("some", answers((10, 0.9)), answers((10, np.nan))).agreed == 0


def test_answers_do_not_depend_on_how_many_streams_run_together():
    signals = simulated_signals(MODEL, 3, range(5))
    few, many = (answers_of(ReferenceBackend(MODEL, streams), signals) for streams in (2, 9))
    np.testing.assert_allclose(few.votes, many.votes, atol=1e-5)


def test_windows_skip_unusable_seconds_and_repeat_a_short_record(tmp_path):
    samples = ecg(7)
    samples[500:1000] = np.nan
    gappy, short = write_column(tmp_path / "a", samples), write_column(tmp_path / "b", ecg(1))
    assert np.isfinite(list(windows_of(gappy))).sum() == 2 * 2 * 512
    (window,) = windows_of(short)
    np.testing.assert_array_equal(window[0], window[1])


def test_a_sample_of_windows_reaches_the_end_of_a_long_recording(tmp_path):
    name = str(write_column(tmp_path / "a", ecg(80)))
    every = [window.tobytes() for window in windows_of(name)]
    drawn = [every.index(x.tobytes()) for x in sampled_examples(MODEL, [name], 12, 250, None)]
    assert len(set(drawn)) == 12 and min(drawn) < 10 and max(drawn) >= 30


def test_a_flat_recording_is_refused(tmp_path):
    with pytest.raises(EdgeError, match="no usable second"):
        sampled_examples(MODEL, [str(write_column(tmp_path / "a", np.zeros(999)))], 9, 250, None)


def test_a_labelled_folder_gives_no_test_record(tmp_path):
    (tmp_path / "REFERENCE.csv").write_text("a,N\nb,A\n")
    (tmp_path / "TEST").write_text("a\n")
    assert recording_names([str(tmp_path), "c"]) == [str(tmp_path / "b"), "c"]
