"""What is known of each second, and so which answers are right for a segment.

The data sets label different things, so the truth is a set of allowed outputs, not one class.
"""

from enum import IntEnum

import numpy as np

CLASSES = ("normal", "af", "other", "noisy")
FINDINGS = (("vf", "other"), ("artefact", "noisy"))
OUTPUTS = (*CLASSES, *(name for name, _ in FINDINGS))


class Kind(IntEnum):
    """What a label says of one second."""

    NORMAL = 0
    SINUS = 1  # a rate or a shape that the CinC labellers may have called either way
    OTHER = 2
    OTHER_SOMEWHERE = 3  # in the record, so no part of it can stand for the whole
    AF = 4
    AF_OR_OTHER = 5
    NOISY = 6
    VF = 7
    FAST_VT = 8
    ARTEFACT = 9
    NOT_VF = 10
    UNKNOWN = 11


_ALLOWED = {
    Kind.NORMAL: "normal",
    Kind.SINUS: "normal other",
    Kind.OTHER: "other",
    Kind.OTHER_SOMEWHERE: "other",
    Kind.AF: "af",
    Kind.AF_OR_OTHER: "af other",
    Kind.NOISY: "noisy artefact",
    Kind.VF: "vf",
    Kind.FAST_VT: "vf other",
    Kind.ARTEFACT: "artefact",
    Kind.NOT_VF: "normal af other noisy artefact",
    Kind.UNKNOWN: " ".join(OUTPUTS),
}
_TABLE = np.array([[name in _ALLOWED[kind].split() for name in OUTPUTS] for kind in Kind])
# AF wins a segment with two fifths of it, so that the 32 s level follows an onset within 20 s.
_SAY = np.array([1.5 if kind is Kind.AF else 1.0 for kind in Kind])
_CLEAR_MAJORITY = 0.85


def allowed_outputs(kinds: np.ndarray) -> np.ndarray:
    """For (..., seconds) of kinds, which outputs are right for the segment: (..., outputs)."""
    present = (kinds[..., None] == np.arange(len(Kind))).sum(axis=-2)
    says = present * _SAY
    winner = says.argmax(axis=-1)
    is_sinus = winner <= Kind.SINUS
    # One ectopic beat makes a sinus rhythm "other", as in CinC 2017.
    has_ectopy = is_sinus & (present[..., Kind.OTHER] > 0)
    allowed = _TABLE[np.where(has_ectopy, Kind.OTHER, winner)]
    is_mixed = says.max(axis=-1) < _CLEAR_MAJORITY * says.sum(axis=-1)
    in_doubt = is_mixed & (winner != Kind.AF) & ~has_ectopy
    return allowed | in_doubt[..., None] & (present @ _TABLE > 0)
