"""What a simulated board plays: millivolts at its own rate, piece by piece."""

import itertools
import math
from typing import Callable, Iterable, Iterator, Optional, Sequence, Tuple

import numpy as np

from edge.dsp.framing import Framer
from edge.dsp.rates import checked_rate, first_sample
from edge.dsp.resample import Resampler
from edge.errors import EdgeError
from edge.events import Samples, Status
from edge.sources.base import Source
from edge.sources.simulator import heart

_USUAL_RATE = 250
_PIECE = 1 << 16
_MOST_SAMPLES = 25_000_000  # a day at the usual rate. A heart is simulated in one piece.
_SURVEY = 10.0  # seconds
_LIKELY_PEAKS = (0.05, 10.0)  # millivolts


def of_heart(
    rhythms: Sequence[str], seconds: float, rate: Optional[float], seed: int
) -> Tuple[Iterator[np.ndarray], float]:
    """Each rhythm in turn, for an equal share of `seconds`, and the rate."""
    rate = checked_rate(_USUAL_RATE if rate is None else rate)
    if seconds * rate > _MOST_SAMPLES:
        raise EdgeError(
            f"At most {_MOST_SAMPLES:,} samples can be simulated. Lower --seconds or --rate."
        )
    signal = heart.simulate([(rhythm, seconds / len(rhythms)) for rhythm in rhythms], rate, seed)
    return (signal[start : start + _PIECE] for start in range(0, len(signal), _PIECE)), rate


def of_recording(
    source: Source, seconds: Optional[float], warn: Callable[[str], None]
) -> Iterator[np.ndarray]:
    """The recording's first `seconds`. Its start is read at once, so that a bad one fails now."""

    def pieces() -> Iterator[np.ndarray]:
        wanted = math.inf if seconds is None else first_sample(seconds, source.rate)
        for event in source.events():
            if isinstance(event, Samples):
                yield event.values[: int(min(wanted, len(event.values))), 0]
                wanted -= len(event.values)
                if wanted <= 0:
                    return
            elif not isinstance(event, Status) or event.warning:
                warn(f"{source.name}: {event.message}")

    millivolts = _in_millivolts(pieces(), source.rate)
    start = next(millivolts)
    if not len(start):
        raise EdgeError(f"{source.name} holds no samples. Give another recording.")
    return itertools.chain([start], millivolts)


def _in_millivolts(pieces: Iterable[np.ndarray], rate: float) -> Iterator[np.ndarray]:
    """Leave a signal that looks like millivolts. Centre any other, and make its peaks 1 mV."""
    rest, start = iter(pieces), np.empty(0)
    for piece in rest:
        start = np.concatenate((start, piece))
        if np.isfinite(start).sum() >= _SURVEY * rate or len(start) >= 60 * _SURVEY * rate:
            break
    known = start[np.isfinite(start)][: round(_SURVEY * rate)]
    level = np.median(known) if len(known) else 0.0
    peak = np.percentile(np.abs(known - level), 99.5) if len(known) else 0.0
    gain = 1.0 if not peak or _LIKELY_PEAKS[0] <= peak <= _LIKELY_PEAKS[1] else 1 / peak
    zero = 0.0 if gain == 1 and abs(level) < 0.5 else level
    for piece in itertools.chain([start], rest):
        yield np.where(np.isfinite(piece), (piece - zero) * gain, np.nan)


def resampled(pieces: Iterable[np.ndarray], rate_in: float, rate_out: int) -> Iterator[np.ndarray]:
    """The signal at another rate, a second at a time. What was missing stays missing."""
    framer, resampler = Framer(rate_in), Resampler(rate_in, rate_out)

    def convert(samples: np.ndarray) -> Iterator[np.ndarray]:
        for second in framer.push(samples):
            missing = np.isnan(second)
            converted = resampler.process(np.where(missing, 0, second))
            nearest = np.arange(rate_out) * len(missing) // rate_out
            yield np.where(missing[nearest], np.nan, converted)

    count = 0
    for piece in pieces:
        count += len(piece)
        yield from convert(piece)
    whole = int(count / rate_in)
    for last in convert(np.zeros(first_sample(whole + 1, rate_in) - count)):
        yield last[: round((count / rate_in - whole) * rate_out)]
