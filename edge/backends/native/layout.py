"""The data that crosses into C. c/engine.h defines it and explains each field."""

import ctypes
from enum import IntEnum
from typing import NamedTuple

ABI = 12

PANEL = 16
TILE = 4
POINTS = 6
BIN_GROUP = 32
MOST_SEATS = 12
ROUND = 48
LINE = 16  # floats in a cache line


def round_up(count: int, multiple: int) -> int:
    """The least multiple that is not below `count`."""
    return -(-count // multiple) * multiple


class Kind(IntEnum):
    """Which kernel runs an op."""

    LOAD = 0
    LOAD_BARE = 1
    PATCHES = 2
    STEM = 3
    SPREAD = 4
    TILED = 5
    DIRECT = 6
    POOL = 7
    MEAN = 8
    AFFINE = 9
    ADD = 10
    MULTIPLY = 11
    SIGMOID = 12
    TANH = 13
    COPY = 14
    FLATTEN = 15
    UNFLATTEN = 16


class Home(NamedTuple):
    """A seat in scratch, or a slot of a ring."""

    offset: int
    stride: int
    mask: int = 0
    delay: int = 0


class Op(NamedTuple):
    """One layer's work."""

    kind: Kind
    columns: int = 0
    taps: int = 0
    chunk: int = 1
    rows_in: int = 0
    maps_in: int = 0
    depth: int = 0
    second_depth: int = 0
    skip: int = 0
    kernel_rows: int = 1
    padding: int = 0
    rows: int = 0
    maps: int = 0
    relu: bool = False
    shortcut: bool = False
    shortcut_relu: bool = False
    pool: int = 1
    spread: bool = False
    weights: int = 0
    bias: int = 0
    halves: bool = False
    places: int = 0
    places_each: int = 0


class Program(NamedTuple):
    """One network's ops."""

    first_op: int
    ops: int
    first_home: int
    homes: int
    seats: int
    in_a_row: bool
    pixels: int
    result_home: int
    result_offset: int
    result_size: int
    softmax: bool


class Header(NamedTuple):
    """The model's settings, and the offsets that all programs share: `struct plan`."""

    rate: int = 0
    window: int = 0
    hop: int = 0
    bins: int = 0
    phase: bool = False
    levels: int = 0
    outputs: int = 0
    features: int = 0
    settling: int = 0
    parts: int = 0
    column: int = 0
    unwanted: int = 0
    points: int = 0
    images: int = 0
    homes: int = 0
    image_size: int = 0
    tail: int = 0
    state_size: int = 0


class Engine(ctypes.Structure):
    """The addresses of one back end's buffers, and its kernel variant."""

    _fields_ = (
        ("plan", ctypes.c_void_p),
        ("programs", ctypes.c_void_p),
        ("ops", ctypes.c_void_p),
        ("homes", ctypes.c_void_p),
        ("places", ctypes.c_void_p),
        ("weights", ctypes.c_void_p),
        ("stft", ctypes.c_void_p),
        ("scratch", ctypes.c_void_p),
        ("sources", ctypes.c_void_p),
        ("targets", ctypes.c_void_p),
        ("states", ctypes.c_void_p),
        ("fresh", ctypes.c_void_p),
        ("variant", ctypes.c_int32),
    )
