"""Tune `rhythm` on the first five minutes of each `svdb` validation patient, and score the rest.

Run as `python -m benchmarks.tuning DATA [PATIENT...]`.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import wfdb

from edge.sources.files.wfdb_package import read_annotation_file, read_record
from edge.training.trunk.datasets import training_records

_FIRST_SECONDS = 300


def lay_out(record: Path, folder: Path) -> None:
    """As two records, of which the second is held out."""
    read, notes = read_record(record), read_annotation_file(record, "atr")
    cut = round(_FIRST_SECONDS * read.fs)
    for name, start, end in (("first", 0, cut), ("rest", cut, read.sig_len)):
        signal, formats = read.p_signal[start:end], ["16"] * read.n_sig
        wfdb.wrsamp(name, read.fs, read.units, read.sig_name, signal, fmt=formats, write_dir=folder)
        within = (start <= notes.sample) & (notes.sample < end)
        symbols = np.array(notes.symbol)[within].tolist()
        wfdb.wrann(name, "atr", notes.sample[within] - start, symbols, write_dir=str(folder))
    (folder / "TEST").write_text("rest\n")


def main(data: str, *patients: str) -> None:
    """Print each patient's scores, and the CPU time of the command."""
    for record in training_records(Path(data) / "svdb")[1]:
        if patients and record.name not in patients:
            continue
        with tempfile.TemporaryDirectory() as folder:
            lay_out(record, Path(folder))
            print(record.name, flush=True)
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            options = ["--from", "rhythm", "--out", f"{folder}/tuned"]
            subprocess.run([sys.executable, "-m", "edge", "train", folder, *options], check=False)
            seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
            print(f"{seconds:.0f} s of CPU time", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
