"""Choose the lead that a single-lead model reads."""

import re
from typing import Optional, Sequence

from edge.errors import EdgeError

_PREFERRED = (("ii", "mlii"), ("i",))
_ECG_NAME = re.compile(r"ecg|ekg|^(ml)?i{1,3}$|^av[rlf]$|^(m?v|mcl|c[ms])\d$")


def choose_lead(names: Sequence[str], wanted: Optional[str], path: str) -> int:
    """The index of `wanted`. Without one: II or MLII, else I, else the first ECG channel."""
    folded = [name.strip().lower() for name in names]
    listing = ", ".join(repr(name) for name in names)
    if wanted is not None:
        if wanted.strip().lower() not in folded:
            raise EdgeError(f"{path} has no lead {wanted!r}. Give --lead one of: {listing}.")
        return folded.index(wanted.strip().lower())
    for choices in _PREFERRED:
        for index, name in enumerate(folded):
            if name in choices:
                return index
    for index, name in enumerate(folded):
        if _ECG_NAME.search(name) or len(names) == 1:
            return index
    raise EdgeError(f"No channel of {path} is named as an ECG. Give --lead one of: {listing}.")
