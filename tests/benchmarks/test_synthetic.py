import numpy as np
import pytest

from edge.backends.reference import ReferenceBackend
from edge.sources.simulator.heart import RHYTHMS, simulate
from edge.tasks.registry import load_model

pytest.importorskip("torch")
pytestmark = pytest.mark.desktop

from benchmarks.synthetic.folds import predictions, segment_scores  # noqa: E402
from benchmarks.synthetic.kiranyaz import one_dimensional_cnn  # noqa: E402
from calibration import synthetic_set  # noqa: E402
from edge.training.examples import Examples, conditioned  # noqa: E402


def test_the_papers_weight_counts():
    assert [network.weight_count() for network in load_model("sim20").networks] == [18_976] * 6
    weights = [
        each for name, each in one_dimensional_cnn(20).named_parameters() if "weight" in name
    ]
    assert sum(each.numel() for each in weights) == 12_360


def test_each_record_is_tested_once_and_never_by_a_model_that_saw_it():
    folds = [synthetic_set.split(fold) for fold in range(3)]
    assert sorted(record for _, test in folds for record in test) == list(range(2426))
    for training, test in folds:
        assert not set(training) & set(test)
        assert set(np.bincount(synthetic_set.labels()[test])) <= {40, 41}


def test_the_experiments_fusion_is_the_live_one():
    model = load_model("sim20")
    signal = conditioned(simulate([(rhythm, 2) for rhythm in RHYTHMS[:16]], 512), 512)
    examples = Examples([[model.stft.columns(signal)]], np.zeros(1, int))
    called = predictions(model, segment_scores(model, examples))
    for fusion in ("uniform", "doubling"):
        live = ReferenceBackend(model.with_fusion(fusion))
        labels = [live.step([0], second[None]).fused.argmax() for second in signal.reshape(32, -1)]
        assert [level[0, 0] for level in called[fusion]] == [labels[(1 << s) - 1] for s in range(6)]
