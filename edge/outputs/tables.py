"""Tables as lines of text."""

from typing import Iterable, List, Optional, Sequence


def figure(value: Optional[float], decimals: int = 3) -> str:
    """A number, or a dash for one that could not be measured."""
    return "-" if value is None else f"{value:.{decimals}f}"


def aligned(rows: Iterable[Sequence[str]]) -> List[str]:
    """Columns padded to line up: the first to the left, the rest to the right."""
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table
    ]
