"""All that happens to a lead's samples before the STFT, for live streams and training alike."""

from typing import Iterator, Optional

import numpy as np

from edge.analysis.faults import RawStats, SignalCheck
from edge.dsp.conditioning import Conditioner, Conditioning
from edge.dsp.framing import Framer
from edge.dsp.rates import checked_rate
from edge.events import FLAT_LINE, GAP

_LONGEST_PAUSE = 3  # whole seconds: 20 beats a minute leave two


class Second:
    """One lead's second that ends at `t`, at a model's `rate`. A front end may fill it anew."""

    def __init__(self, rate: int) -> None:
        self.t = 0.0
        self.reason: Optional[str] = None  # why it is unusable
        self.raw = RawStats()
        self.is_filtered = False  # as a usable second is, and a flat line. Only then is there:
        self.filtered = np.empty(rate)  # the signal in its true size
        self.gain = 0.0  # by which the model's signal is larger
        self.delay = 0.0  # seconds by which both lag the raw signal
        self.is_first = False  # since the filters started
        self.is_read = False  # by the model. Only then is there:
        self.signal = np.empty(rate, np.float32)  # what it reads
        self.scaled = self.signal  # the same, as Cython reads it soonest
        self.age = 0  # how many seconds it has read in a row, with this one
        self.scores = self.signal[:0]  # each level's newest, and then the trunk's features
        self.is_closing = False  # whether it only draws out the last beats of a stream


class FrontEnd:
    """After an unusable second it starts afresh, so that the fault leaves no trace.

    `reads_pauses` is for a trunk that delineates beats. That reads on through a line that is flat
    no longer than between slow beats, and where the signal ends, silence draws out its last beats.
    """

    def __init__(
        self, settings: Conditioning, rate_in: float, rate_out: int, reads_pauses: bool = False
    ) -> None:
        self._settings, self._reads_pauses = settings, reads_pauses
        self._rate_in, self._rate_out = checked_rate(rate_in), rate_out
        self.framer = Framer(self._rate_in)
        self.check = SignalCheck(self._rate_in, settings.limits_spikes)
        self._conditioner: Optional[Conditioner] = None
        self._was_usable = False
        self._constant_for = self._idle_for = _LONGEST_PAUSE  # seconds
        self._age = self._closing = 0

    def push(self, samples: np.ndarray, missing: str = GAP) -> Iterator[Second]:
        """Yield each second that `samples` completes. `missing` says what their NaNs stand for."""
        self.framer.feed(samples, missing)
        second = Second(self._rate_out)
        while self.advance(second):
            yield second
            second = Second(self._rate_out)

    def close(self) -> None:
        """End the stream with two more seconds: its last sample held, and then nothing."""
        self.framer.feed(self.framer.filling(), GAP)
        self._closing = 2

    def advance(self, second: Second) -> bool:
        """Fill `second` with the next, if the samples that the framer was fed complete one."""
        framer, was_filtered = self.framer, self._conditioner is not None
        if framer.advance():
            second.reason = self.check.screen(framer.second, framer.fault, second.raw)
            if self._reads_pauses and self._is_between_beats(second):
                second.reason = None
        elif self._closing:
            second.reason, second.raw.is_whole = FLAT_LINE, False
        else:
            return False
        second.t, second.is_closing = framer.start + 1, self._closing > 0
        self._closing -= second.is_closing
        is_usable = second.reason is None
        # A flat line is filtered too: it may be a pause, and end with a beat.
        second.is_filtered = is_usable or (second.raw.is_whole and second.reason == FLAT_LINE)
        if second.is_filtered:
            self._condition(second, is_usable)
        else:
            self._conditioner, second.is_first = None, False
            second.scaled[:] = 0
        self._was_usable = is_usable
        second.is_read = is_usable or (self._reads_pauses and (second.is_filtered or was_filtered))
        second.age = self._age = (0 if second.is_first else self._age) + second.is_read
        return True

    def _is_between_beats(self, second: Second) -> bool:
        """Whether a flat line is as brief as a clean or coarse signal has between slow beats."""
        is_brief = self._idle_for + (not self.check.is_lively) < _LONGEST_PAUSE
        if second.reason is not None and second.reason != FLAT_LINE:
            self._idle_for = _LONGEST_PAUSE
            return False
        self._idle_for = 0 if self.check.is_lively else self._idle_for + 1
        return is_brief and not self._closing

    def _condition(self, second: Second, is_usable: bool) -> None:
        was_pause = self._reads_pauses and self._constant_for < _LONGEST_PAUSE
        if not second.raw.span:
            self._constant_for += 1
        elif is_usable or was_pause:
            self._constant_for = 0
        conditioner = self._conditioner
        second.is_first = conditioner is None or (is_usable and not (self._was_usable or was_pause))
        if conditioner is None or second.is_first:
            start = self.framer.start
            conditioner = Conditioner(self._settings, self._rate_in, self._rate_out, start)
        second.gain = conditioner.condition(self.framer.second, second.filtered, second.scaled)
        self._conditioner, second.delay = conditioner, conditioner.delay
