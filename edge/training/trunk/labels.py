"""What a data set can say of a rhythm or a beat, as the outputs that are then right.

The sets label different things, so a label is no single class. It gives each output a weight from
0 to 1, and the loss is minus the log of the weighted sum of the probabilities.
"""

from enum import IntEnum
from typing import Dict, Sequence

import numpy as np

from edge.models.delineation import BEAT_CLASSES

CLASSES = ("normal", "af", "other", "noisy")
SUBCLASSES = (
    ("vf", "other"),
    ("artefact", "noisy"),
    *((name, "other") for name in ("flutter", "svt", "vt", "block-2", "block-3", "paced")),
    ("asystole", "other"),  # far too quiet for the beats that there were
    ("standstill", "other"),  # P waves or pacing spikes, to which the ventricles do not answer
)
OUTPUTS = (*CLASSES, *(name for name, _ in SUBCLASSES))
LONGEST_PAUSE = 2.0  # seconds from the last beat, after which the heart is to be called still


class Rhythm(IntEnum):
    """What is known of the rhythm at one instant."""

    UNKNOWN = 0
    NORMAL = 1
    SINUS = 2  # which CinC 2017's labellers may have called normal or other
    SINUS_OTHER = 3  # with a rate, a shape or ectopic beats that they call other
    CINC_OTHER = 4
    AF = 5
    FLUTTER = 6
    AF_SPELL = 7  # may be flutter or short runs, or may have ended
    SVT = 8
    VT = 9
    VF = 10
    BLOCK_2 = 11
    BLOCK_3 = 12
    PACED = 13
    NOISY = 14
    ARTEFACT = 15
    NO_BEATS = 16  # a still heart, or noise with no ECG in it
    NOT_AF = 17
    SUPRAVENTRICULAR = 18
    NOT_VENTRICULAR = 19
    NOT_VF = 20
    VT_SOMEWHERE = 21  # within the stretch that has this label
    FAST_VT = 22  # or ventricular flutter or fibrillation, which some labellers call so
    ASYSTOLE = 23
    STANDSTILL = 24
    PAUSE = 25  # too short, so far, to be either of those
    BEATING = 26  # neither VF nor a still heart
    FAST_AND_NARROW = 27


_NAMED = "flutter:.3 svt:.3 block-2:.3 block-3:.3 paced:.3"
_RIGHT_OUTPUTS = {
    Rhythm.UNKNOWN: " ".join(OUTPUTS),
    Rhythm.NORMAL: "normal",
    Rhythm.SINUS: "normal other",
    Rhythm.SINUS_OTHER: "other normal:.1",
    Rhythm.CINC_OTHER: f"other vt:.1 {_NAMED}",
    Rhythm.AF: "af flutter:.1",
    Rhythm.FLUTTER: "flutter af:.15",
    Rhythm.AF_SPELL: "af flutter svt:.3 other:.1 normal:.05 noisy:.05",
    Rhythm.SVT: "svt flutter:.1",
    Rhythm.VT: "vt vf:.1",
    Rhythm.FAST_VT: "vf vt:.5",
    Rhythm.VF: "vf vt:.01",
    Rhythm.BLOCK_2: "block-2",
    Rhythm.BLOCK_3: "block-3",
    Rhythm.PACED: "paced",
    Rhythm.NOISY: "noisy artefact",
    Rhythm.ARTEFACT: "artefact",
    Rhythm.NO_BEATS: "asystole artefact noisy:.5 standstill:.1 other:.05 block-3:.05",
    Rhythm.ASYSTOLE: "asystole",
    Rhythm.STANDSTILL: "standstill asystole:.3",
    Rhythm.PAUSE: "other asystole standstill block-2 block-3 normal:.3 af:.3 paced:.3 noisy:.3",
    Rhythm.FAST_AND_NARROW: "other svt",
    Rhythm.BEATING: " ".join(x for x in OUTPUTS if x not in ("vf", "asystole", "standstill")),
    Rhythm.NOT_AF: "normal other svt:.3 block-2:.3 noisy:.2",
    Rhythm.SUPRAVENTRICULAR: f"normal other af:.5 noisy:.2 {_NAMED}",
    Rhythm.NOT_VENTRICULAR: "normal other af flutter svt block-2 block-3 paced noisy artefact",
    Rhythm.NOT_VF: " ".join(name for name in OUTPUTS if name != "vf"),
    Rhythm.VT_SOMEWHERE: " ".join(OUTPUTS),
}

# Besides the five classes: a beat of the record's usual shape, and one of which nothing is known.
USUAL_BEAT, ANY_BEAT = "u", "?"
# A usual beat that is on time, or early. In a lead or two, many a PVC has the usual shape.
TIMELY_BEAT, EARLY_BEAT = "t", "e"
_RIGHT_BEAT_CLASSES = {
    **{name: name for name in BEAT_CLASSES},
    "F": "F V:.5 N:.05",
    USUAL_BEAT: "N S Q:.5",
    TIMELY_BEAT: "N Q:.5",
    EARLY_BEAT: "S V:.4 N:.05",
    ANY_BEAT: " ".join(BEAT_CLASSES),
}


def _weights(text: str, names: Sequence[str]) -> np.ndarray:
    given = {name: weight or 1 for name, _, weight in (x.partition(":") for x in text.split())}
    return np.array([float(given.get(name, 0)) for name in names], np.float32)


CONDUCTED_BEATS = ("N", USUAL_BEAT, TIMELY_BEAT)
ECTOPIC_BEATS = ("S", "V", "F", EARLY_BEAT)
RHYTHM_WEIGHTS = np.array([_weights(_RIGHT_OUTPUTS[rhythm], OUTPUTS) for rhythm in Rhythm])
BEAT_WEIGHTS: Dict[str, np.ndarray] = {
    label: _weights(text, BEAT_CLASSES) for label, text in _RIGHT_BEAT_CLASSES.items()
}
