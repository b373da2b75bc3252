import numpy as np
import pytest

import edge
from tests.signals import ecg

RATES = [250, 125, 512, 300.5] * 5


@pytest.mark.parametrize("threads", [1, 2, 50])
def test_each_stream_gets_what_a_classifier_of_its_own_would(threads):
    rates = RATES[:3] if threads == 50 else RATES
    signals = [ecg(5, rate, seed=seed) for seed, rate in enumerate(rates)]
    signals[1][200:300] = np.nan
    with edge.BatchClassifier("rhythm-paper", rates=rates, threads=threads) as batch:
        first = batch.push([signal[: 100 * stream] for stream, signal in enumerate(signals)])
        rest = batch.push([signal[100 * stream :] for stream, signal in enumerate(signals)])
        for stream in (0, 1, 2, len(rates) - 1):
            alone = edge.Classifier("rhythm-paper", rate=rates[stream])
            assert first[stream] + rest[stream] == alone.push(signals[stream])
            assert batch.summary(stream) == alone.summary()


def test_a_refused_push_moves_no_stream():
    with edge.BatchClassifier(rates=[250, 250]) as batch:
        for wrong in ([ecg(1)], [ecg(1), "text"]):
            with pytest.raises(edge.EdgeError):
                batch.push(wrong)
        assert batch.summary(0).seconds == 0
        with pytest.raises(edge.EdgeError, match="0 to 1"):
            batch.summary(2)


@pytest.mark.parametrize("options", [{"rates": []}, {"rates": [5]}, {"rates": [250], "threads": 0}])
def test_wrong_settings_are_refused(options):
    with pytest.raises(edge.EdgeError):
        edge.BatchClassifier(**options)
