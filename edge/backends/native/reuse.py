"""Find which columns of a network must be computed each second, and which were computed before.

A column is known by its recipe: the columns of the layer below that it is made from. If all of
those were in hand d seconds ago, then so was the column. So each distinct recipe is computed once
a second, as early as it can be, and every use of it is a look back by some delay.

That one rule gives the reuse of a segment's inner columns, of the padded ones at its old end and
of partial maxima, and it falls back to plain recomputation wherever no two recipes agree.

A use is one integer: the column's number times DELAYS, plus the delay. Columns count from 1 through
a whole program, so a use of 0 is zero padding.
"""

from typing import Dict, List, Optional, Sequence, Tuple

import numpy as np

from edge.backends.native.convolutions import convolution_stage, postpone_strays
from edge.backends.native.layout import Kind
from edge.backends.native.lowering import DELAYS, Node, Stage, new_stage


def find_stages(
    nodes: Sequence[Optional[Node]], width: int, new: int, winograd: bool = True
) -> List[Stage]:
    """The work to be done each time that an image `width` columns wide moves on by `new`.

    The last stage makes the result, as one column.
    """
    assert nodes[0] is not None and nodes[-1] is not None
    if nodes[0].op.kind == Kind.PATCHES:
        width = new = nodes[0].width
    stages = [new_stage(nodes[0], np.zeros((new, 0), np.int64), 1)]
    ago = np.arange(width)[::-1]
    made = {0: (new - ago % new) * DELAYS + ago // new}
    for number, node in enumerate(nodes[1:], 1):
        if node is None:
            continue
        inputs, first = [made[each] for each in node.inputs], stages[-1].next_column
        if node.view is not None:
            made[number] = np.concatenate(inputs)[node.view]
            continue
        if node.op.kind == Kind.UNFLATTEN:  # one recipe makes different columns
            recipes, uses = np.tile(inputs[0], (node.width, 1)), np.arange(node.width) * DELAYS
        else:
            recipes, uses = _earliest(_windows(node, inputs))
        if node.op.kind == Kind.TILED:
            postpone_strays(recipes, uses)
        is_product = winograd and node.op.kind in (Kind.DIRECT, Kind.TILED)
        stages.append((convolution_stage if is_product else new_stage)(node, recipes, first))
        made[number] = uses + first * DELAYS

    result, last = made[len(nodes) - 1], stages[-1]
    if last.outputs.size > 1 or result[0] != last.outputs[0, 0] * DELAYS:
        stages.append(new_stage(nodes[-1], result[None], last.next_column))
    return stages


def _windows(node: Node, inputs: Sequence[np.ndarray]) -> np.ndarray:
    """The input columns of each output column. A second input gives each one more."""
    taps = node.op.taps - (len(inputs) > 1 and not node.op.shortcut)
    before, after = (np.zeros(columns, np.int64) for columns in node.padding or (0, 0))
    padded = np.concatenate((before, inputs[0], after))
    spare = len(padded) - 1 - (taps - 1) * node.dilation
    starts = np.arange(0 if node.padding else spare % node.stride, spare + 1, node.stride)
    windows = padded[starts[:, None] + np.arange(taps) * node.dilation]
    if len(inputs) == 1:
        return windows
    width = min(len(windows), len(inputs[1]))
    return np.column_stack((windows[-width:], inputs[1][-width:]))


def _earliest(windows: np.ndarray) -> Tuple[np.ndarray, np.ndarray]:
    """Move each column back to the second in which its last input was made.

    Returns the distinct recipes, and each column's use of them, where they count from 0.
    """
    is_input = windows > 0
    delays = np.where(is_input, windows % DELAYS, DELAYS).min(axis=1) % DELAYS
    if not delays.any():
        return windows, np.arange(len(windows)) * DELAYS
    known: Dict[Tuple[int, ...], int] = {}
    recipes = (windows - delays[:, None] * is_input).tolist()
    numbers = [known.setdefault(tuple(recipe), len(known)) for recipe in recipes]
    return np.array(list(known)), np.array(numbers) * DELAYS + delays
