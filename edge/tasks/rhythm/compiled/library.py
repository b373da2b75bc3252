"""Load the C, and give it the thresholds and the tables, which only Python defines."""

import ctypes
import importlib
import itertools
from ctypes import addressof, c_char_p, c_double, c_int, c_size_t, c_void_p, string_at
from functools import lru_cache
from pathlib import Path
from typing import Any, Iterable, List, Sequence

import numpy as np

from edge import events
from edge.alarms.table import ALARMS
from edge.heart import table
from edge.libraries import LibraryUnavailable, address_of, load_library
from edge.models.rhythm import RhythmModel
from edge.tasks.rhythm.compiled import layout
from edge.tasks.rhythm.fusion import rhythm_groups

_STEM = Path(__file__).with_name("_seconds")
_KINDS = list(dict.fromkeys(row.kind for row in table.RHYTHMS.values()))
_SIGNATURES = {
    "constants": (ctypes.POINTER(layout.Constants), c_int),
    "size_of": (c_size_t, c_char_p),
    "begin": (None, c_void_p, c_void_p),
    "end": (None, c_void_p),
    "add_up": (None, c_void_p),
    "condition": (None, c_void_p, c_void_p, c_int),
    "decide": (None, c_void_p, c_int, c_int),
    "push": (c_int, c_void_p, c_void_p, c_int),
}


class Library:
    """`c` has the functions of c/seconds.c. The lists give the name for each of its numbers."""

    def __init__(self) -> None:
        self.c = load_library(_STEM, layout.ABI)
        for name, (result, *arguments) in _SIGNATURES.items():
            function = getattr(self.c, f"ecg_{name}")
            function.restype, function.argtypes = result, arguments
        self.reasons = [None, *(getattr(events, name) for name in self._names("reasons")[1:])]
        self.waves = self._names("waves")
        self.alarms, self.changes = (
            [name.lower().replace("_", "-") for name in self._names(each)]
            for each in ("alarms", "changes")
        )
        measures = tuple(name.lower() for name in self._names("measures"))
        if (set(self.alarms), measures) != (set(ALARMS), table.Evidence._fields):
            raise LibraryUnavailable("Its C library lacks an alarm or a measure. Add the C twin.")
        for group in itertools.takewhile(bool, map(self.c.ecg_constants, itertools.count())):
            _fill_in(group.contents)
        self.table = _table()

    def size_of(self, struct: str) -> int:
        """In bytes."""
        return self.c.ecg_size_of(struct.encode())

    def _names(self, enum: str) -> List[str]:
        function = getattr(self.c, f"ecg_{enum}")
        function.restype = c_char_p
        return function().decode().split(", ")


@lru_cache(maxsize=None)
def library() -> Library:
    """Raises LibraryUnavailable if the C is missing or stale."""
    return Library()


class SharedModel:
    """What the streams of one model share in C, at `address`."""

    def __init__(self, model: RhythmModel) -> None:
        def place(name: str) -> int:
            return model.outputs.index(name) if name in model.outputs else layout.NONE

        self.model, self._table, groups = model, library().table, rhythm_groups(model)
        named = layout.Outputs(*map(place, layout.NAMED_OUTPUTS.split()), tuple(map(place, _KINDS)))
        class_of = model.class_table().argmax(axis=1)
        self._arrays = [model.fusion_table(), class_of.astype("i4"), np.array(groups, "i4")]
        sizes = (model.rate, model.levels, len(model.classes), len(model.outputs), max(groups) + 1)
        pointers = (addressof(self._table), *map(address_of, self._arrays))
        self._struct = layout.Model(*pointers, *sizes, model.features, model.marks, named)
        self.address = addressof(self._struct)


def _fill_in(group: Any) -> None:
    known = vars(importlib.import_module(string_at(group.module).decode()))
    values: List[Any] = []
    for declared in string_at(group.names).decode().split(", "):
        name, _, length = declared.rstrip("]").partition("[")
        value = known[name] if name in known else known[f"_{name}"]
        if length and len(value) != int(length):
            raise LibraryUnavailable(f"Its C library has {declared}, and Python {len(value)}.")
        values += value if length else [value]
    (c_double * len(values)).from_address(group.values)[:] = values


def _table() -> Any:
    return layout.Table(
        tuple(_definition([row.kind], row.when) for row in table.RHYTHMS.values()),
        tuple(_definition(row.within, row.when) for row in table.FINDINGS.values()),
        *(len(table.RHYTHMS), len(table.FINDINGS), len(_KINDS)),
        *map(_KINDS.index, (table.SINUS, "af", "flutter", "vt", "vf")),
        list(table.RHYTHMS).index("sinus-arrhythmia"),
        *map(_bits, (table.WITH_P_WAVES, table.WITHOUT_INTERVALS, table.WITHOUT_PREMATURE)),
    )


def _definition(kinds: Sequence[str], when: str) -> Any:
    conditions = [(at, layout.OUTCOMES[sign], limit) for at, sign, limit in table.conditions(when)]
    return layout.Definition(_bits(kinds), len(conditions), tuple(conditions))


def _bits(kinds: Iterable[str]) -> int:
    return sum(1 << _KINDS.index(kind) for kind in kinds)
