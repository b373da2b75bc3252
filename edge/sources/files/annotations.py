"""WFDB annotations: beats in EC57's classes, rhythms, and MIT-BIH's split by patient."""

from pathlib import Path
from typing import List, NamedTuple, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.sources.files.decoding import read_lines
from edge.sources.files.formats.wfdb_header import read_header
from edge.sources.files.wfdb_package import read_annotation_file

# de Chazal et al. (2004). The four paced records are in neither.
DS1 = "101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230"
DS2 = "100 103 105 111 113 117 121 123 200 202 210 212 213 214 219 221 222 228 231 232 233 234"

BEAT_CLASSES = ("N", "S", "V", "F", "Q")
_SYMBOLS = {"N": "NLRBej", "S": "AaJSn", "V": "VEr", "F": "F", "Q": "/fQ?"}
_CLASS_OF = {symbol: label for label, symbols in _SYMBOLS.items() for symbol in symbols}


class Annotations(NamedTuple):
    """Times are in seconds. An episode that never ends lasts for ever."""

    beats: np.ndarray
    labels: np.ndarray  # of each beat, one of BEAT_CLASSES
    symbols: np.ndarray  # the same, as the annotators gave them
    rhythms: List[Tuple[float, float, str]]
    fibrillation: List[Tuple[float, float]]  # between [ and ]: ventricular, or flutter


def read_annotations(record: Path) -> Annotations:
    """Read RECORD.atr."""
    rate = read_header(record.with_name(f"{record.name}.hea")).rate
    try:
        notes = read_annotation_file(record, "atr")
    except Exception as error:  # wfdb reports a bad file with any exception
        raise EdgeError(f"{record}.atr cannot be read ({error!s:.80}). Copy it again.") from error
    times, symbols = notes.sample / rate, np.array(notes.symbol, "U1")
    is_beat = np.isin(symbols, list(_CLASS_OF))
    labels = np.array([_CLASS_OF[symbol] for symbol in symbols[is_beat]], "U1")
    changes = [(t, x.strip("(\0")) for t, x in zip(times, notes.aux_note) if x.startswith("(")]
    ends = [*(t for t, _ in changes[1:]), np.inf]
    rhythms = [(start, end, name) for (start, name), end in zip(changes, ends)]
    closings = np.append(times[symbols == "]"], np.inf)
    fibrillation = [(t, closings[closings > t][0]) for t in times[symbols == "["]]
    return Annotations(times[is_beat], labels, symbols[is_beat], rhythms, fibrillation)


def annotated_records(folder: Path, split: str) -> List[Path]:
    """The records with annotations in the `test` split, in the rest (`train`), or `all` of them.

    A file named TEST lists the held-out ones. Without one, MIT-BIH is split into DS1 and DS2.
    """
    names = sorted(path.stem for path in folder.glob("*.atr"))
    held_out, train = set(DS2.split()), set(DS1.split())
    if (folder / "TEST").is_file():
        held_out = {line.strip() for line in read_lines(folder / "TEST") if line.strip()}
        if held_out - set(names):
            stray = min(held_out - set(names))
            raise EdgeError(f"{folder / 'TEST'} names {stray!r}, but there is no {stray}.atr.")
    if (folder / "TEST").is_file() or not train <= set(names):
        train = set(names) - held_out
    chosen = [
        name for name in names if name in {"test": held_out, "train": train}.get(split, names)
    ]
    if not chosen:
        raise EdgeError(
            f"{folder} has no WFDB records with .atr annotations in the {split} split. "
            "List the held-out records in a file named TEST, or use --split all."
        )
    return [folder / name for name in chosen]
