"""Whether a stream shows a heart, by the probability that a model gives to artefact."""

_CLOSES_ABOVE, _OPENS_BELOW = 0.6, 0.25
# Until it first opens, the stream may hold no heart at all. By second, as the first few say little.
_FIRST_OPENS_BELOW = (0.01, 0.03, 0.03, 0.15)
_VF_OUTWEIGHS = 2.0
_SECONDS_PER_PROOF, _MOST_PROOF = 8, 3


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
