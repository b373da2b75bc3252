"""Find which columns of a network must be computed each second, and which were computed before.

A column is known by its recipe: the columns of the layer below that it is made from. If all of
those were in hand d seconds ago, then so was the column. So each distinct recipe is computed once
a second, as early as it can be, and every use of it is a look back by some delay.

That one rule gives the reuse of a segment's inner columns, of the padded ones at its old end and
of partial maxima, and it falls back to plain recomputation wherever no two recipes agree.
"""

from typing import Dict, List, NamedTuple, Optional, Sequence, Tuple

from edge.backends.native.layout import MOST_SHARED_TAPS, Kind, Op


class Use(NamedTuple):
    """The column that one of a layer's recipes gave `delay` seconds ago."""

    recipe: int
    delay: int


Recipe = Tuple[Optional[Use], ...]  # one per tap; None is zero padding


# Keeping terms apart costs memory traffic, so it has to save at least a tenth of them.
_WORTH_SHARING = 0.9


class Stage(NamedTuple):
    """An op, and the recipe of each column that it computes."""

    op: Op
    recipes: List[Recipe]


def find_stages(ops: Sequence[Op], width: int, new: int) -> List[Stage]:
    """The work to be done each time that an image `width` columns wide moves on by `new`."""
    stages = [Stage(ops[0], [()] * new)]
    columns = [Use(index % new, (width - 1 - index) // new) for index in range(width)]
    for op in ops[1:]:
        known: Dict[Recipe, int] = {}
        columns = [_earliest(taps, known) for taps in _windows(op, columns)]
        stages += _share_terms(Stage(op, sorted(known, key=known.__getitem__)))
    return stages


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


def _share_terms(stage: Stage) -> List[Stage]:
    """Split a convolution in two, if its recipes have enough terms in common.

    A term is one input column times one tap's weights. A column near a segment's end differs from
    the inner column at the same time in only a tap or two, so their other terms are the same.
    """
    op, recipes = stage
    needed = [(tap, use.recipe) for recipe in recipes for tap, use in enumerate(recipe) if use]
    distinct = sorted(set(needed))
    can_split = op.kind == Kind.WINOGRAD and op.taps <= MOST_SHARED_TAPS
    if not can_split or len(distinct) > _WORTH_SHARING * len(needed):
        return [stage]
    terms = [
        tuple(Use(source, 0) if index == tap else None for index in range(op.taps))
        for tap, source in distinct
    ]
    numbers = {term: number for number, term in enumerate(distinct)}
    sums = [
        tuple(use and Use(numbers[tap, use.recipe], use.delay) for tap, use in enumerate(recipe))
        for recipe in recipes
    ]
    return [
        # Terms are left as Winograd points, so they are the size of a spread column.
        Stage(op._replace(kind=Kind.TERMS, pool=1, spread=True), terms),
        Stage(op._replace(kind=Kind.GATHER), sums),
    ]
