"""The limits at which alarms sound."""

import numbers
from typing import Dict, Mapping, NamedTuple, Optional

from edge.errors import EdgeError


class Limit(NamedTuple):
    """A limit's default, and the range that a user may choose from."""

    default: float
    lowest: float
    highest: float
    unit: str


LIMITS = {
    "brady": Limit(40, 20, 150, "beats a minute"),
    "tachy": Limit(140, 50, 250, "beats a minute"),
    "asystole": Limit(4, 2, 30, "seconds"),
    "af": Limit(30, 5, 3600, "seconds"),
    "no-signal": Limit(5, 1, 3600, "seconds"),
}


def checked_limits(wishes: Optional[Mapping[str, float]] = None) -> Dict[str, float]:
    """Every limit: the user's where `wishes` has one, else the default."""
    if not isinstance(wishes, (Mapping, type(None))):
        raise EdgeError(f"Give the alarm limits by name, as in {{'brady': 45}}, not {wishes!r}.")
    limits = {name: limit.default for name, limit in LIMITS.items()}
    for name, value in (wishes or {}).items():
        if name not in LIMITS:
            raise EdgeError(f"There is no alarm limit {name!r}. Choose from: {', '.join(LIMITS)}.")
        _, lowest, highest, unit = LIMITS[name]
        if not isinstance(value, numbers.Real) or not lowest <= float(value) <= highest:
            raise EdgeError(
                f"The {name} limit must be {lowest} to {highest} {unit}, not {value!r}."
            )
        limits[name] = float(value)
    if limits["brady"] >= limits["tachy"]:
        raise EdgeError(
            f"The brady limit ({limits['brady']:g}) must be below the tachy limit "
            f"({limits['tachy']:g}). Change one of them."
        )
    return limits
