"""The boards by name: this package's own, and those that other packages add."""

import importlib
import sys
from typing import Any, Dict, List, Type

from edge.errors import EdgeError
from edge.sources.boards.ad8232 import Ad8232
from edge.sources.boards.base import Decoder
from edge.sources.boards.bitalino import Bitalino
from edge.sources.boards.bmd101 import Bmd101
from edge.sources.boards.chords import Chords
from edge.sources.boards.cyton import Cyton
from edge.sources.boards.olimex import Olimex
from edge.sources.boards.protocentral import Ads1292r, Ads1293, HealthyPi4, HealthyPi5, Max30003
from edge.sources.boards.spikerbox import SpikerBox
from edge.sources.boards.text import TextDecoder

ENTRY_POINTS = "ecg_edge.boards"

Board = Type[Decoder]

# Probes go out in this order. A BITalino reads a Cyton's probe as a start, and a Cyton reads
# the letters of a Chords probe as channel settings.
_OWN: List[Board] = [
    TextDecoder,
    Ad8232,
    Olimex,
    Ads1292r,
    Max30003,
    Ads1293,
    HealthyPi4,
    HealthyPi5,
    Bitalino,
    Cyton,
    Bmd101,
    Chords,
    SpikerBox,
]
BOARDS: Dict[str, Board] = {board.name: board for board in _OWN}


def all_boards() -> List[Board]:
    """Every board, the added ones last."""
    return _OWN + [_load(entry) for entry in _entry_points().values()]


def board_names() -> List[str]:
    """The names of them all. No other package's code runs."""
    return [*BOARDS, *_entry_points()]


def find_board(name: str) -> Board:
    """The board of that name. No other package's code runs unless it is the one named."""
    if name in BOARDS:
        return BOARDS[name]
    added = _entry_points()
    if name not in added:
        raise EdgeError(f"There is no board {name!r}. Choose from: {', '.join(board_names())}.")
    return _load(added[name])


def _entry_points() -> Dict[str, Any]:
    # On older Pythons click brings the backport.
    old = sys.version_info < (3, 8)
    found = importlib.import_module("importlib_metadata" if old else "importlib.metadata")
    every = found.entry_points()
    ours = every.select(group=ENTRY_POINTS) if hasattr(every, "select") else every.get(ENTRY_POINTS)
    return {entry.name: entry for entry in ours or () if entry.name not in BOARDS}


def _load(entry: Any) -> Board:
    try:
        board = entry.load()
        if not isinstance(board(None), Decoder):
            raise TypeError("it is no Decoder")
    except Exception as error:  # another package's code may raise anything
        raise EdgeError(
            f"The added board {entry.name!r} ({entry.value}) cannot be loaded: {error}. "
            "Mend or uninstall its package, or name another board with --board."
        ) from error
    board.name = entry.name
    return board
