"""Load the compiled kernels, and choose among their variants."""

import ctypes
import itertools
import os
from functools import lru_cache
from pathlib import Path
from typing import Dict, List, Tuple

from edge.backends.native.layout import ABI
from edge.errors import EdgeError

VARIANT_VARIABLE = "ECG_EDGE_KERNELS"
_PATH = Path(__file__).with_name("_kernels.abi3.so")


@lru_cache(maxsize=None)
def load_kernels() -> ctypes.CDLL:
    """The library of c/engine.h."""
    remedy = "To rebuild it, reinstall ecg-edge (in a checkout: pip install -e .)."
    try:
        library = ctypes.CDLL(str(_PATH))
        found = library.ecg_abi()
    except (OSError, AttributeError) as error:
        raise EdgeError(f"The native back end does not load ({error}). {remedy}") from error
    if found != ABI:
        raise EdgeError(f"{_PATH} is stale: it has ABI {found}, and {ABI} is needed. {remedy}")
    number, pointer = ctypes.c_int, ctypes.c_void_p
    library.ecg_variant_name.restype = ctypes.c_char_p
    library.ecg_step.argtypes = [pointer, number, *[pointer] * 5]
    library.ecg_prepare.argtypes = [pointer]
    library.ecg_forward.argtypes = [pointer, number, number, pointer, pointer]
    library.ecg_prepare.restype = library.ecg_step.restype = library.ecg_forward.restype = None
    return library


def available_variants() -> List[str]:
    """The kernel variants that this processor can run, fastest first."""
    return list(_variant_numbers())


def choose_variant() -> Tuple[str, int]:
    """The name and number of the variant that the environment asks for, or else of the fastest."""
    numbers = _variant_numbers()
    name = os.environ.get(VARIANT_VARIABLE) or min(numbers, key=numbers.__getitem__)
    if name not in numbers:
        raise EdgeError(
            f"{VARIANT_VARIABLE} is {name!r}, which is not a kernel variant that this processor "
            f"runs. Unset it, or choose from: {', '.join(numbers)}."
        )
    return name, numbers[name]


def _variant_numbers() -> Dict[str, int]:
    library = load_kernels()
    names = itertools.takewhile(bool, map(library.ecg_variant_name, itertools.count()))
    return {
        name.decode(): number
        for number, name in enumerate(names)
        if library.ecg_variant_runs_here(number)
    }
