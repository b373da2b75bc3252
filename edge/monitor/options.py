"""The options that a command gets as text, and a program as text or as values."""

import math
import numbers
from typing import Any, Dict, Mapping, Optional, Tuple

from edge.analysis.alarms.table import checked_limits
from edge.errors import EdgeError, UsageError


def parse_channels(given: Any) -> Tuple[int, ...]:
    """The channels of a number or a list, each once."""
    channels = () if given is None else given if isinstance(given, (list, tuple)) else (given,)
    if not all(isinstance(each, numbers.Integral) and int(each) >= 1 for each in channels):
        raise UsageError(f"channel must be a number from 1, or a list of those, not {given!r}.")
    return tuple(dict.fromkeys(map(int, channels)))


def parse_gain(given: Any) -> Optional[Tuple[float, float]]:
    """The gain and the zero of "GAIN", "GAIN,ZERO", a number or a pair."""
    if given is None:
        return None
    parts = given.split(",") if isinstance(given, str) else given
    parts = [given] if isinstance(given, numbers.Real) else list(parts)
    try:
        gain, zero = map(float, parts if len(parts) > 1 else (*parts, 0))
    except ValueError:
        gain = zero = math.nan
    if not (0 < abs(gain) < math.inf and math.isfinite(zero)):
        raise EdgeError(f"{given!r} is not GAIN or GAIN,ZERO, as 200,1024 is.")
    return gain, zero


def parse_limits(given: Any) -> Dict[str, float]:
    """Every alarm's limit, from a mapping, a "NAME=LIMIT" or a list of those."""
    if given is None or isinstance(given, Mapping):
        return checked_limits(given)
    limits: Dict[str, float] = {}
    for setting in [given] if isinstance(given, str) else given:
        name, _, value = str(setting).partition("=")
        if name in limits:
            raise EdgeError(f"The {name} limit is given twice.")
        try:
            limits[name] = float(value)
        except ValueError:
            raise EdgeError(f"{setting!r} is not NAME=NUMBER, as brady=45 is.") from None
    return checked_limits(limits)
