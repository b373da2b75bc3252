"""The twelve standard leads, and the units of a lead."""

import re
from typing import List, Mapping, Optional, Sequence

import numpy as np

MOST_IN_A_STREAM = 16
LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
# Einthoven's and Goldberger's equations: so much of lead I, and so much of lead II.
DERIVED = {"III": (-1, 1), "aVR": (-0.5, -0.5), "aVL": (1, -0.5), "aVF": (-0.5, 1)}
_MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "\u03bcv": 1e-3, "nv": 1e-6}


def all_leads(given: Mapping[str, np.ndarray], names: Sequence[str] = LEADS) -> np.ndarray:
    """The (leads, samples) record, with any of DERIVED that is not given made from I and II."""

    def lead(name: str) -> np.ndarray:
        if name in given:
            return given[name]
        return DERIVED[name][0] * given["I"] + DERIVED[name][1] * given["II"]

    return np.array([lead(name) for name in names], float)


def measured(names: Sequence[str]) -> List[str]:
    """Those of the leads that cannot be derived from the others."""
    return [name for name in names if name not in DERIVED or not {"I", "II"} <= set(names)]


def millivolts_per(unit: Optional[str]) -> Optional[float]:
    """How many millivolts one `unit` is, in any usual spelling, or None if it is no voltage."""
    word = re.sub(r"[-\s_()\[\]]", "", unit or "").casefold().rstrip("s")
    for long, short in (("nano", "n"), ("micro", "u"), ("milli", "m"), ("volt", "v")):
        word = word.replace(long, short)
    return _MILLIVOLTS.get(word)
