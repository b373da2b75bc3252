"""Every alarm, as the rules and the outputs know it. docs/rhythms.md says the same in words."""

import numbers
from typing import Dict, Mapping, NamedTuple, Optional

from edge.errors import EdgeError


class Limit(NamedTuple):
    """A limit's default, and the range that a user may choose from."""

    default: float
    lowest: float
    highest: float
    unit: str


class AlarmKind(NamedTuple):
    """A row of the table."""

    title: str
    urgency: str  # "high", "medium" or "low", which gives its colour and its tone on the page
    start_message: str  # in which {limit} stands for the limit in force
    end_message: str
    limit: Optional[Limit] = None


# By name, the most urgent first.
ALARMS = {
    "vf": AlarmKind(
        "VF",
        "high",
        "Ventricular fibrillation or flutter. Check the wearer.",
        "Ventricular fibrillation or flutter is no longer seen.",
    ),
    "asystole": AlarmKind(
        "Asystole",
        "high",
        "No heartbeat for {limit:g} s: asystole",  # its rule adds what to check
        "Heartbeats are seen again.",
        Limit(4, 2, 30, "seconds"),
    ),
    "vt": AlarmKind(
        "VT",
        "high",
        "Ventricular tachycardia. Check the wearer.",
        "Ventricular tachycardia is no longer seen.",
    ),
    "tachy": AlarmKind(
        "Tachycardia",
        "medium",
        "Heart rate over {limit:g} a minute.",
        "The fast heart rate is no longer seen.",
        Limit(140, 50, 250, "beats a minute"),
    ),
    "brady": AlarmKind(
        "Bradycardia",
        "medium",
        "Heart rate under {limit:g} a minute.",
        "The slow heart rate is no longer seen.",
        Limit(40, 20, 150, "beats a minute"),
    ),
    "af": AlarmKind(
        "AF",
        "medium",
        "Atrial fibrillation for {limit:g} s.",
        "Atrial fibrillation is no longer seen.",
        Limit(30, 5, 3600, "seconds"),
    ),
    "no-signal": AlarmKind(
        "No signal",
        "low",
        "No usable ECG for {limit:g} s. Check the wearer and the electrodes.",
        "The signal is back.",
        Limit(5, 1, 3600, "seconds"),
    ),
}
URGENT_ALARMS = tuple(name for name, kind in ALARMS.items() if kind.urgency == "high")
LIMITS = {name: kind.limit for name, kind in ALARMS.items() if kind.limit is not None}


def checked_limits(chosen: Optional[Mapping[str, float]] = None) -> Dict[str, float]:
    """Every limit: the user's where `chosen` has one, else the default."""
    if not isinstance(chosen, (Mapping, type(None))):
        raise EdgeError(f"Give the alarm limits by name, as in {{'brady': 45}}, not {chosen!r}.")
    limits = {name: limit.default for name, limit in LIMITS.items()}
    for name, value in (chosen or {}).items():
        if name not in LIMITS:
            raise EdgeError(f"There is no alarm limit {name!r}. Choose from: {', '.join(LIMITS)}.")
        _, lowest, highest, unit = LIMITS[name]
        if not isinstance(value, numbers.Real) or not lowest <= float(value) <= highest:
            given = f"{value:g}" if isinstance(value, float) else repr(value)
            raise EdgeError(f"The {name} limit must be {lowest} to {highest} {unit}, not {given}.")
        limits[name] = float(value)
    if limits["brady"] >= limits["tachy"]:
        raise EdgeError(
            f"The brady limit ({limits['brady']:g}) must be below the tachy limit "
            f"({limits['tachy']:g}). Change one of them."
        )
    return limits
