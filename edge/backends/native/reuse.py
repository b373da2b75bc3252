"""Find which columns of a network must be computed each second, and which were computed before.

A column is known by its recipe: the columns of the layer below that it is made from. If all of
those were in hand d seconds ago, then so was the column. So each distinct recipe is computed once
a second, as early as it can be, and every use of it is a look back by some delay.

That one rule gives the reuse of a segment's inner columns, of the padded ones at its old end and
of partial maxima, and it falls back to plain recomputation wherever no two recipes agree.
"""

from typing import Dict, List, NamedTuple, Optional, Sequence, Tuple

from edge.backends.native.layout import Kind, Op


class Use(NamedTuple):
    """The column that one of a layer's recipes gave `delay` seconds ago."""

    recipe: int
    delay: int


Recipe = Tuple[Optional[Use], ...]  # one per tap; None is zero padding


def find_recipes(ops: Sequence[Op], width: int, new_columns: int) -> List[List[Recipe]]:
    """Each op's recipes, when `new_columns` of an image's `width` columns arrive at a time."""
    recipes: List[List[Recipe]] = [[()] * new_columns]
    columns = [
        Use(index % new_columns, (width - 1 - index) // new_columns) for index in range(width)
    ]
    for op in ops[1:]:
        known: Dict[Recipe, int] = {}
        columns = [_earliest(taps, known) for taps in _windows(op, columns)]
        recipes.append(sorted(known, key=known.__getitem__))
    return recipes


def longest_delays(recipes: Sequence[Recipe]) -> Dict[int, int]:
    """How far `recipes` look back at each recipe of the layer below."""
    delays: Dict[int, int] = {}
    for recipe in recipes:
        for use in filter(None, recipe):
            delays[use.recipe] = max(use.delay, delays.get(use.recipe, 0))
    return delays


def _windows(op: Op, columns: Sequence[Use]) -> List[Recipe]:
    """The input columns of each output column."""
    stride = op.taps if op.kind in (Kind.POOL, Kind.DENSE) else 1
    padding = (None,) * ((op.taps - stride) // 2)
    padded = (*padding, *columns, *padding)
    return [padded[start : start + op.taps] for start in range(0, len(columns), stride)]


def _earliest(taps: Recipe, known: Dict[Recipe, int]) -> Use:
    """Move a column back to the second in which its last input was made."""
    delay = min(use.delay for use in filter(None, taps))
    recipe = tuple(use and Use(use.recipe, use.delay - delay) for use in taps)
    return Use(known.setdefault(recipe, len(known)), delay)
