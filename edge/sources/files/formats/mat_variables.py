"""The numbers and texts in a MAT-file of version 4 to 7, by MathWorks' "MAT-File Format".

SciPy's reader crashes the interpreter on some damaged files, so they are parsed here, and the tests
hold this parser to what SciPy writes.
"""

import re
import struct
import zlib
from typing import Any, Dict, Iterator, List, Optional, Tuple

import numpy as np

from edge.sources.files.formats.loaded import check_size, unpacked_size

HEADER = 128  # bytes, from version 5 on

_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CHARACTERS = {**_NUMBERS, 17: "u2", 18: "u4"}
_OLD_NUMBERS = ("f8", "f4", "i4", "i2", "u2", "u1")
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)  # classes of arrays
_COMPLEX_OR_LOGICAL = 0xA00
_DEEPEST = 5  # structs and cells within each other
_MOST_ITEMS = 4096  # of a cell or a struct array, and of a text's rows

Variables = Dict[str, Any]  # arrays of real numbers and lists of strings, by paths such as `a.b(2)`
_Element = Tuple[int, memoryview]


def version_4_order(start: bytes) -> Optional[str]:
    """The byte order of a file of version 4, which has no mark but starts with a variable."""
    for order, machine in (("<", 0), (">", 1000)):
        kind, _, _, is_complex, length = struct.unpack_from(f"{order}5I", start.ljust(20))
        is_typed = kind - machine in (0, 1, 2, 10, 11, 20, 30, 40, 50, 51) and is_complex < 2
        if is_typed and length < 65 and re.fullmatch(rb"[A-Za-z]\w*\0", start[20 : 20 + length]):
            return order
    return None


def read_variables(name: str, data: bytes) -> Variables:
    """Objects, and sparse, complex and logical arrays are left out."""
    order = version_4_order(data[:HEADER])
    if order is not None:
        return dict(_version_4(memoryview(data), order))
    order, size = "<" if data[HEADER - 2 : HEADER] == b"IM" else ">", 0
    variables: Variables = {}
    for kind, content in _elements(memoryview(data)[HEADER:], order):
        if kind == _COMPRESSED:
            size += unpacked_size(bytes(content))
            check_size(name, size)
            kind, content = next(_elements(memoryview(zlib.decompress(content)), order))
        if kind == _MATRIX:
            variables.update(_matrix("", content, order, 0))
    return variables


def _version_4(data: memoryview, order: str) -> Iterator[Tuple[str, Any]]:
    while len(data):
        kind, rows, columns, is_complex, length = struct.unpack_from(f"{order}5I", data)
        dtype = np.dtype(order + _OLD_NUMBERS[kind // 10 % 10])
        name, data = _string(data[20 : 20 + length]), data[20 + length :]
        array = np.frombuffer(data, dtype, rows * columns).reshape((rows, columns), order="F")
        data = data[array.nbytes * (1 + is_complex) :]
        if array.size and kind % 10 < 2 and not is_complex:
            yield name, _rows_of_text(array) if kind % 10 else array.squeeze()


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    start = 0
    while start + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # up to four bytes are packed into the tag
            yield kind & 0xFFFF, data[start + 4 : start + 4 + min(kind >> 16, 4)]
            length = 0
        elif start + 8 + length > len(data):
            raise ValueError("cut off")
        else:
            yield kind, data[start + 8 : start + 8 + length]
        start += 8 + length + (0 if kind == _COMPRESSED else -length % 8)


def _matrix(path: str, data: memoryview, order: str, depth: int) -> Iterator[Tuple[str, Any]]:
    if not len(data) or depth > _DEEPEST:
        return
    parts = _elements(data, order)
    flags = int(_numbers(next(parts), order)[0])
    kind = flags & 0xFF
    if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC) or flags & _COMPLEX_OR_LOGICAL:
        return
    shape, name = _numbers(next(parts), order).tolist(), _string(next(parts)[1])
    path = path or name
    if not path or min(shape) < 1:  # the nameless one holds the insides of objects
        return
    if kind in _NUMERIC:
        yield path, _numbers(next(parts), order).reshape(shape, order="F").squeeze()
    elif kind == _CHAR:
        yield path, _text(next(parts), shape[0], order)
    else:
        fields = _field_names(parts, order) if kind == _STRUCT else [""]
        items = [content for _, (_, content) in zip(range(_MOST_ITEMS), parts)]
        found: List[Tuple[str, Any]] = []
        for index, item in enumerate(items):
            number, field = divmod(index, len(fields))
            place = f"{path}({number + 1})" if len(items) > len(fields) else path
            found += _matrix(place + fields[field], item, order, depth + 1)
        if kind == _CELL and all(isinstance(value, list) for _, value in found):
            found = [(path, [text for _, texts in found for text in texts])]
        yield from found


def _field_names(parts: Iterator[_Element], order: str) -> List[str]:
    width, names = int(_numbers(next(parts), order)[0]), next(parts)[1]
    starts = range(0, len(names), width)[:_MOST_ITEMS]
    return [f".{_string(names[start : start + width])}" for start in starts]


def _numbers(element: _Element, order: str) -> np.ndarray:
    return np.frombuffer(element[1], order + _NUMBERS[element[0]])


def _text(element: _Element, rows: int, order: str) -> List[str]:
    kind, data = element
    if kind == _UTF8:
        codes = np.frombuffer(bytes(data).decode("utf-8", "replace").encode("utf-32-le"), "<u4")
    else:
        codes = np.frombuffer(data, order + _CHARACTERS[kind])
    width = len(codes) // rows
    return _rows_of_text(codes[: rows * width].reshape((rows, width), order="F"))


def _rows_of_text(codes: np.ndarray) -> List[str]:
    """Names and units are short, and their Latin letters are all that is needed of them."""
    rows = np.clip(codes[:_MOST_ITEMS, :80], 0, 255).astype(np.uint8)
    return [_string(memoryview(row.tobytes())).strip() for row in rows]


def _string(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("latin-1")
