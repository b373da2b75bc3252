"""All that happens to raw samples before the STFT, for live streams and for training alike."""

from typing import Iterator, NamedTuple, Optional

import numpy as np

from edge.dsp.conditioning import Conditioner, Conditioning, Trace
from edge.dsp.framing import Framer
from edge.dsp.rates import checked_rate
from edge.events import FLAT_LINE, GAP
from edge.quality.faults import SignalCheck

_LONGEST_PAUSE = 3  # whole seconds: 20 beats a minute leave two


class ConditionedSecond(NamedTuple):
    """The second that ends at `t`: its signal at the model's rate, or the reason it has none."""

    t: int
    signal: Optional[np.ndarray]
    reason: Optional[str]
    trace: Optional[Trace]


class FrontEnd:
    """After an unusable second it starts afresh, so that the fault leaves no mark.

    With `spans_pauses` it goes on after a line that was flat no longer than between slow beats.
    """

    def __init__(
        self, settings: Conditioning, rate_in: float, rate_out: int, spans_pauses: bool = False
    ) -> None:
        self._settings = settings
        self._rate_in = checked_rate(rate_in)
        self._rate_out = rate_out
        self._framer = Framer(self._rate_in)
        self._check = SignalCheck(self._rate_in)
        self._conditioner: Optional[Conditioner] = None
        self._was_usable = False
        self._spans_pauses = spans_pauses
        self._constant_for = _LONGEST_PAUSE  # seconds

    @property
    def seconds(self) -> float:
        """How much signal has been pushed."""
        return self._framer.seconds

    @property
    def bridged(self) -> int:
        """How many missing samples have been filled in."""
        return self._check.bridged

    def flush(self) -> Iterator[ConditionedSecond]:
        """End the stream with one more second, in which its last sample is held."""
        return self.push(self._framer.filling())

    def push(self, samples: np.ndarray, missing: str = GAP) -> Iterator[ConditionedSecond]:
        """Yield each second that `samples` completes. `missing` says what their NaNs stand for."""
        for second in self._framer.push(samples, missing):
            reason, survey = self._check.screen(second)
            is_resuming, self._was_usable = reason is None and not self._was_usable, reason is None
            # A flat line is traced too: it may be a pause, and end with a beat.
            if survey is None or reason not in (None, FLAT_LINE):
                self._conditioner = None
                yield ConditionedSecond(second.start + 1, None, reason, None)
                continue
            was_pause = self._spans_pauses and self._constant_for < _LONGEST_PAUSE
            if not survey.span:
                self._constant_for += 1
            elif reason is None or was_pause:
                self._constant_for = 0
            conditioner = None if is_resuming and not was_pause else self._conditioner
            self._conditioner = conditioner or Conditioner(
                self._settings, self._rate_in, self._rate_out, second.start
            )
            signal = self._conditioner.process(second.samples)
            made, gain = self._conditioner, self._conditioner.gain_control.gain
            trace = Trace(made.filtered, made.delay, not conditioner, survey, gain)
            yield ConditionedSecond(second.start + 1, None if reason else signal, reason, trace)
