"""All that happens to raw samples before the STFT, for live streams and for training alike."""

from typing import Iterator, NamedTuple, Optional

import numpy as np

from edge.dsp.conditioning import Conditioner, Conditioning
from edge.dsp.framing import Framer
from edge.dsp.quality import SignalCheck
from edge.dsp.rates import checked_rate
from edge.events import GAP


class ConditionedSecond(NamedTuple):
    """The second that ends at `t`: its signal at the model's rate, or the reason it has none."""

    t: int
    signal: Optional[np.ndarray]
    reason: Optional[str]


class FrontEnd:
    """After an unusable second it starts afresh, so that the fault leaves no trace."""

    def __init__(self, settings: Conditioning, rate_in: float, rate_out: int) -> None:
        self._settings = settings
        self._rate_in = checked_rate(rate_in)
        self._rate_out = rate_out
        self._framer = Framer(self._rate_in)
        self._check = SignalCheck(self._rate_in)
        self._conditioner: Optional[Conditioner] = None

    @property
    def seconds(self) -> float:
        """How much signal has been pushed."""
        return self._framer.seconds

    @property
    def bridged(self) -> int:
        """How many missing samples have been filled in."""
        return self._check.bridged

    def push(self, samples: np.ndarray, missing: str = GAP) -> Iterator[ConditionedSecond]:
        """Yield each second that `samples` completes. `missing` says what their NaNs stand for."""
        for second in self._framer.push(samples, missing):
            reason = self._check.screen(second)
            if reason is not None:
                self._conditioner = None
                yield ConditionedSecond(second.start + 1, None, reason)
                continue
            if self._conditioner is None:
                self._conditioner = Conditioner(
                    self._settings, self._rate_in, self._rate_out, second.start
                )
            yield ConditionedSecond(
                second.start + 1, self._conditioner.process(second.samples), None
            )
