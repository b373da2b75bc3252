import pytest

from edge.evaluation.labels import score_labels


def test_a_case_worked_by_hand():
    truths = ["normal"] * 4 + ["af"] * 2 + ["noisy"]
    called = ["normal", "normal", "normal", "af", "af", None, "normal"]
    scores = score_labels(truths, called, ["normal", "af", "other", "noisy"])
    assert scores["confusion"] == [[3, 1, 0, 0, 0], [0, 1, 0, 0, 1], [0] * 5, [1, 0, 0, 0, 0]]
    assert scores["classes"]["af"] == {"f1": 0.5, "sensitivity": 0.5, "specificity": 0.8}
    assert scores["classes"]["other"]["f1"] is None
    assert scores["mean_f1"] == pytest.approx((0.75 + 0.5) / 2)
    assert scores["accuracy"] == pytest.approx(4 / 7)
