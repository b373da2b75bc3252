"""The median of a few numbers, many times sooner than NumPy gives it."""

from typing import Collection


def median(values: Collection[float]) -> float:
    """The middle value, or the larger of the middle two."""
    return sorted(values)[len(values) // 2]
