"""Find and load the optional C libraries that setup.py builds."""

import ctypes
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import numpy as np

from edge.errors import EdgeError

_REINSTALL = "reinstall ecg-edge (in a checkout: pip install -e .)"


class LibraryUnavailable(EdgeError):
    """A C library is missing, damaged or stale. The message gives the cause and the remedy."""


def load_library(stem: Path, abi: int) -> ctypes.CDLL:
    """Load the library at `stem`, a path with no suffix, whose `ecg_abi()` must return `abi`.

    Calls into it release the GIL.
    """
    candidates = (stem.with_name(stem.name + suffix) for suffix in EXTENSION_SUFFIXES)
    path = next((path for path in candidates if path.exists()), None)
    if path is None:
        raise LibraryUnavailable(
            "Its C library was not built, most likely for want of a compiler. Install one "
            f"(sudo apt install build-essential), then {_REINSTALL} with --no-cache-dir."
        )
    try:
        library = ctypes.CDLL(str(path))
        found = library.ecg_abi()
    except (OSError, AttributeError) as error:
        raise LibraryUnavailable(
            f"Its C library does not load ({error}). To rebuild it, {_REINSTALL}."
        ) from error
    if found != abi:
        raise LibraryUnavailable(
            f"Its C library {path} is stale: it has ABI {found}, and this code needs {abi}. "
            f"To rebuild it, {_REINSTALL}."
        )
    return library


def address_of(array: np.ndarray) -> int:
    """The address of an array's data, several times sooner than `array.ctypes.data` gives it."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except (TypeError, ValueError):  # it is read-only or empty
        return array.ctypes.data
