"""Whether a stream shows a heart, by the probability that a model gives to artefact."""

_CLOSES_ABOVE, _OPENS_BELOW = 0.6, 0.25
_FIRST_OPENS_BELOW = 0.1  # the stream may hold no heart at all
_VF_OUTWEIGHS = 2.0
_SECONDS_PER_PROOF, _MOST_PROOF = 8, 3


class ModelGate:
    """Starts closed. The longer it stays so, the more good seconds in a row it needs to open."""

    def __init__(self) -> None:
        self.is_open = False
        self._opens_below = _FIRST_OPENS_BELOW
        self._closed_for = self._good_for = 0

    def update(self, artefact: float, vf: float) -> None:
        """Take the probabilities for the last few seconds."""
        if vf > _VF_OUTWEIGHS * artefact:  # the two look alike, and VF must not wait for certainty
            artefact = 0.0
        if self.is_open:
            self.is_open = artefact <= _CLOSES_ABOVE
            return
        self._good_for = self._good_for + 1 if artefact < self._opens_below else 0
        if self._good_for >= min(1 + self._closed_for // _SECONDS_PER_PROOF, _MOST_PROOF):
            self.is_open, self._opens_below = True, _OPENS_BELOW
            self._closed_for = self._good_for = 0
        else:
            self._closed_for += 1
