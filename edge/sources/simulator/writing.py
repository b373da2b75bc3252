"""Save a simulated signal as a recording."""

import re
from pathlib import Path
from typing import Dict, Iterable

import numpy as np

from edge.atomic import write_atomically
from edge.errors import EdgeError

_COUNTS_PER_MILLIVOLT = 1000
_MISSING = -32768


def write_record(path: Path, pieces: Iterable[np.ndarray], rate: float) -> Path:
    """Write millivolts as WFDB (`.hea` or no suffix) or as a column. Returns the file to open."""
    if path.suffix.lower() in (".txt", ".csv"):
        column = (b"%.4f\n" * len(piece) % tuple(piece.tolist()) for piece in pieces)
        files = {path: b"".join(column)}
    elif path.suffix in ("", ".hea") and re.fullmatch(r"[-\w]+", path.stem, re.ASCII):
        files = _wfdb_files(path, pieces, rate)
    else:
        raise EdgeError(
            f"{path} names no format that can be written. End it in .txt or .csv, or in .hea "
            "after letters, digits, hyphens and underscores."
        )
    for each in files:
        if each.exists() and each.stat().st_size:
            raise EdgeError(f"{each} exists already. Remove it, or choose another --out.")
    for each, content in files.items():
        write_atomically(each, content)
    return each


def _wfdb_files(path: Path, pieces: Iterable[np.ndarray], rate: float) -> Dict[Path, bytes]:
    """The header comes last, so that it never points at a missing signal."""
    scaled = (np.round(piece * _COUNTS_PER_MILLIVOLT) for piece in pieces)
    counts = np.concatenate(
        [np.where(np.isnan(x), _MISSING, x.clip(-32767, 32767)).astype("<i2") for x in scaled]
    )
    first, checksum = counts[:1].sum(), counts.sum(dtype=np.int16)
    header = (
        f"{path.stem} 1 {rate:.10g} {len(counts)}\n"
        f"{path.stem}.dat 16 {_COUNTS_PER_MILLIVOLT}/mV 16 0 {first} {checksum} 0 ECG\n"
    )
    return {path.with_suffix(".dat"): counts.tobytes(), path.with_suffix(".hea"): header.encode()}
