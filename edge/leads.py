"""The twelve standard leads."""

from typing import Mapping

import numpy as np

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
# Einthoven's and Goldberger's equations: so much of lead I, and so much of lead II.
DERIVED = {"III": (-1, 1), "aVR": (-0.5, -0.5), "aVL": (1, -0.5), "aVF": (-0.5, 1)}


def all_leads(given: Mapping[str, np.ndarray]) -> np.ndarray:
    """The (12, samples) record, with any of DERIVED that is not given made from I and II."""

    def lead(name: str) -> np.ndarray:
        if name in given:
            return given[name]
        return DERIVED[name][0] * given["I"] + DERIVED[name][1] * given["II"]

    return np.array([lead(name) for name in LEADS], float)
