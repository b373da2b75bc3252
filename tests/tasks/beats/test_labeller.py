"""What the rhythm changes in a beat's label."""

from types import SimpleNamespace

import numpy as np
import pytest

from edge.tasks.beats.labeller import BeatLabeller
from edge.tasks.registry import load_any_model

RATE = 250


@pytest.mark.parametrize(
    "rhythm, label", [(None, "S"), ({"af": 0.0}, "S"), ({"af": 0.6}, "S"), ({"af": 0.9}, "N")]
)
def test_a_premature_beat_stands_only_if_it_is_surer_than_af(rhythm, label):
    model = load_any_model("beats")
    scores = np.array([[{"N": 0.2, "S": 0.8}.get(name, 0.0) for name in model.classes]])
    labeller = BeatLabeller(
        SimpleNamespace(model=model, forward=lambda *_: scores), "", RATE, None, {}
    )
    labeller.push(np.sin(np.arange(3 * RATE) / 9)[:, None])
    beats = [
        beat
        for found in ((), (1.5,), ())
        for beat in labeller.beats([SimpleNamespace(probabilities=rhythm, beats=found)])[0]
    ]
    assert [beat.label for beat in beats] == [label]
