"""Choose how to compute a convolution's columns: one by one, or in Winograd tiles."""

from typing import Dict, List, Tuple

import numpy as np

from edge.backends.native.layout import POINTS, TILE, Kind, Op
from edge.backends.native.lowering import DELAYS, Node, Stage, new_stage

# Enough rows to repay fetching the weights, and few enough for their sums to stay in the cache.
_ROWS_PER_PRODUCT = 48
_ROWS_OF_TILES = 24

# Costs, in the time of one multiply-add.
_TRANSFORM_COST = 24  # for each map that goes into a tile or comes out
# To fetch a weight from the last cache, and from beyond it, where large layers' weights lie.
_NEAR_FETCH_COST, _FAR_FETCH_COST, _LARGE_LAYER = 3, 8, 50_000


def convolution_stage(node: Node, recipes: np.ndarray, first: int) -> Stage:
    """The cheapest way to make these columns, which count from `first`.

    It depends on one second's columns alone, so that seconds give the same result in any company.
    """
    op = node.op
    if op.kind == Kind.TILED or (op.kernel_rows == 1 and op.taps > 1 and len(recipes) > 2):
        tiles = _find_tiles(recipes[:, : op.taps])
        if op.kind == Kind.TILED or _tiles_pay(node, len(tiles), len(recipes)):
            return _tiled(node, recipes, tiles, first)
    op = op._replace(chunk=max(1, _ROWS_PER_PRODUCT // op.rows))
    return new_stage(node._replace(op=op), recipes, first)


def postpone_strays(recipes: np.ndarray, uses: np.ndarray) -> None:
    """Make a column a second later if nothing needs it sooner, and it then saves a tile."""
    tiles = _find_tiles(recipes)
    for stray in tiles[tiles[:, 1] < 0, 0]:
        later, is_its_use = recipes.copy(), uses // DELAYS == stray
        later[stray] += later[stray] > 0
        if (uses[is_its_use] % DELAYS).all() and len(_find_tiles(later)) < len(tiles):
            recipes[:], tiles = later, _find_tiles(later)
            uses[is_its_use] -= 1


def plane_rows(op: Op) -> int:
    """The rows that one tile of a TILED op gives each matrix product."""
    return op.rows if op.kernel_rows == 1 else op.rows // TILE


def _tiles_pay(node: Node, tiles: int, columns: int) -> bool:
    op, groups = node.op, -(-node.op.taps // 3)
    fetch = (_FAR_FETCH_COST if node.weight.size > _LARGE_LAYER else _NEAR_FETCH_COST) / op.rows
    transforms = tiles * _TRANSFORM_COST * (groups * op.maps_in + op.maps) / (op.depth * op.maps)
    return groups * POINTS * max(tiles, fetch) + transforms < op.taps * max(columns, fetch)


def _find_tiles(recipes: np.ndarray) -> np.ndarray:
    """Runs of up to TILE recipes, each a tap later than the one before. Short ones end in -1."""
    rows = list(map(tuple, recipes.tolist()))
    waiting: Dict[Tuple[int, ...], List[int]] = {}
    for number, row in enumerate(rows):
        waiting.setdefault(row[:-1], []).append(number)
    ends = {row[1:] for row in rows}
    tiles = []
    for start in sorted(range(len(rows)), key=lambda number: rows[number][:-1] in ends):
        run, candidates = [], waiting[rows[start][:-1]]
        while candidates:
            run.append(candidates.pop(0))
            candidates = waiting.get(rows[run[-1]][1:], [])
        tiles += run + [-1] * (-len(run) % TILE)
    return np.reshape(tiles, (-1, TILE))


def _tiled(node: Node, recipes: np.ndarray, tiles: np.ndarray, first: int) -> Stage:
    op, exists = node.op, tiles >= 0
    members = recipes[tiles] * exists[..., None]
    inputs = np.zeros((len(tiles), 3 * -(-op.taps // 3) + TILE - 1), np.int64)
    inputs[:, : op.taps] = members[:, 0, : op.taps]
    inputs[:, op.taps : op.taps + TILE - 1] = members[:, 1:, op.taps - 1]
    chunk = max(1, _ROWS_OF_TILES // plane_rows(op))
    op = op._replace(kind=Kind.TILED, taps=inputs.shape[1], chunk=chunk)
    if op.shortcut:
        inputs = np.hstack((inputs, members[..., -1]))
    return Stage(node._replace(op=op), (first + tiles) * exists, inputs)
