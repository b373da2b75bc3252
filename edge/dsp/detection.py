"""The beats of a whole recording, found as they would be live."""

import numpy as np

from edge.dsp.conditioning import Conditioning
from edge.dsp.front_end import FrontEnd
from edge.dsp.gate import SignalGate

_RATE = 256


def detected_beats(samples: np.ndarray, rate: float) -> np.ndarray:
    """Their times in seconds."""
    gate, seconds = SignalGate(), FrontEnd(Conditioning(), rate, _RATE).push(samples)
    return np.array([t for second in seconds for t in gate.read(second).beats])
