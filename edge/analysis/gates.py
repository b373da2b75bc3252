"""Whether a signal shows a heart: by the probability of artefact, and by rails and hum."""

from typing import List

import numpy as np

from edge.analysis.front_end import Second
from edge.events import HUM, MOTION, NOISE, SATURATED, WANDER

_CLOSES_ABOVE, _OPENS_BELOW = 0.6, 0.25
# Until it first opens, the stream may hold no heart at all. By second, as the first few say little.
_FIRST_OPENS_BELOW = (0.01, 0.03, 0.03, 0.15)
_VF_OUTWEIGHS = 2.0
_SECONDS_PER_PROOF, _MOST_PROOF = 8, 3

OFTEN_PINNED = 0.35  # of a second at its extremes. The clipped tips of beats stay below it.
_MOSTLY_PINNED, _SQUARE = 0.7, 0.97  # the flanks of even one beat keep it below the latter
_MOSTLY_HUM = 0.25  # its amplitude over the span, which is 0.5 for hum alone
_LEVEL_HUM = 0.15  # of a second at its extremes
_WAVE_BAND = (2, 10)  # Hz
_CLIPPED_WAVES = 0.6  # of the power. A square wave has 0.8 at its own frequency.


class ModelGate:
    """Starts closed. The longer it stays so, the more good seconds in a row it needs to open."""

    def __init__(self) -> None:
        self.is_open = self._has_opened = False
        self._closed_for = self._good_for = 0

    def update(self, artefact: float, vf: float) -> None:
        """Take the probabilities for the last few seconds."""
        if vf > _VF_OUTWEIGHS * artefact and vf > _OPENS_BELOW:
            artefact = 0.0  # the two look alike, and VF must not wait for certainty
        if self.is_open:
            self.is_open = artefact <= _CLOSES_ABOVE
            return
        at_first = _FIRST_OPENS_BELOW[min(self._closed_for, len(_FIRST_OPENS_BELOW) - 1)]
        is_good = artefact < (_OPENS_BELOW if self._has_opened else at_first)
        self._good_for = self._good_for + 1 if is_good else 0
        if self._good_for >= min(1 + self._closed_for // _SECONDS_PER_PROOF, _MOST_PROOF):
            self.is_open = self._has_opened = True
            self._closed_for = self._good_for = 0
        else:
            self._closed_for += 1


def is_at_rails(second: Second) -> bool:
    """Whether a second lies long at its extremes, and is no clipped VF or clean baseline."""
    if second.raw.pinned <= OFTEN_PINNED or not second.raw.span:
        return False
    slow, waves, fast = _band_shares(second)
    if slow > waves + fast:
        return True
    return second.raw.pinned > _SQUARE and waves < _CLIPPED_WAVES


def is_bare_hum(second: Second) -> bool:
    """Whether hum keeps to one height, as when it clips. A beat riding on it would stand out."""
    return second.raw.hum > _MOSTLY_HUM * second.raw.span and second.raw.pinned > _LEVEL_HUM


def _band_shares(second: Second) -> List[float]:
    """Of a second's power: in wander, in the waves of VF, and above those."""
    bands = np.add.reduceat(np.abs(np.fft.rfft(second.filtered)) ** 2, (0, *_WAVE_BAND))
    return (bands / (bands.sum() or 1)).tolist()


class Rails:
    """Follows one stream. A second that only touches a rail counts once another has done so."""

    def __init__(self) -> None:
        self._was_at_rails = self._was_saturated = True

    def is_saturated(self, second: Second) -> bool:
        """Judge the next second."""
        at_rails = is_at_rails(second)
        mostly = second.raw.span > 0 and second.raw.pinned > _MOSTLY_PINNED
        if at_rails:
            self._was_saturated = mostly or self._was_at_rails
        else:  # beats may dip out of a rail, but a very clean baseline is no rail
            self._was_saturated = mostly and self._was_saturated and not second.is_first
        self._was_at_rails = at_rails
        return self._was_saturated


def kind_of_artefact(second: Second) -> str:
    """The reason to give for a second that a gate has refused."""
    if second.raw.pinned > OFTEN_PINNED:
        return SATURATED
    if second.raw.hum > _MOSTLY_HUM * second.raw.span:
        return HUM
    slow, waves, fast = _band_shares(second)
    return WANDER if slow > waves + fast else NOISE if fast > waves else MOTION
