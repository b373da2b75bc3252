"""Tune `rhythm` on the first five minutes of each `svdb` validation patient, and score the rest.

Run as `python -m benchmarks.tuning DATA [--last] [PATIENT...]`. `--last` tunes on the last five.
"""

import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import wfdb

from edge.sources.files.wfdb_package import read_annotation_file, read_record
from edge.training.trunk.datasets import training_records

_TUNED_SECONDS = 300


def lay_out(record: Path, folder: Path, last: bool) -> None:
    """As two records, of which `rest` is held out."""
    read, notes = read_record(record), read_annotation_file(record, "atr")
    length = round(_TUNED_SECONDS * read.fs)
    cut, names = (read.sig_len - length, ("rest", "own")) if last else (length, ("own", "rest"))
    for name, start, end in zip(names, (0, cut), (cut, read.sig_len)):
        signal, formats = read.p_signal[start:end], ["16"] * read.n_sig
        wfdb.wrsamp(name, read.fs, read.units, read.sig_name, signal, fmt=formats, write_dir=folder)
        within = (start <= notes.sample) & (notes.sample < end)
        symbols = np.array(notes.symbol)[within].tolist()
        wfdb.wrann(name, "atr", notes.sample[within] - start, symbols, write_dir=str(folder))
    (folder / "TEST").write_text("rest\n")


def main(data: str, *arguments: str) -> None:
    """Print each patient's scores and the CPU time of the command, then the errors of all."""
    patients, errors = set(arguments) - {"--last"}, []
    for record in training_records(Path(data) / "svdb")[1]:
        if patients and record.name not in patients:
            continue
        with tempfile.TemporaryDirectory() as folder:
            lay_out(record, Path(folder), "--last" in arguments)
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            command = ["edge", "train", folder, "--from", "rhythm", "--out", f"{folder}/tuned"]
            run = subprocess.run(
                [sys.executable, "-m", *command], stdout=subprocess.PIPE, text=True
            )
            seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        print(f"{record.name}\n{run.stdout}{seconds:.0f} s of CPU time", flush=True)
        (row,) = re.findall(r"S and V beats\D+(\d+) +(\d+)", run.stdout.replace(",", ""))
        errors.append([int(row[0]), int(row[run.returncode == 0])])  # a refused model mends nothing
    old, new = np.transpose(errors)
    median = np.median(new[old > 0] / old[old > 0])
    print(f"{new.sum()} errors, and {old.sum()} before. The median ratio is {median:.2f}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
