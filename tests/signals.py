"""Signals and files for tests."""

import numpy as np

from edge.sources.simulator.heart import simulate


def ecg(seconds, rate=250, rhythm="sinus", seed=0):
    return simulate([(rhythm, seconds)], rate, seed)


def random_pieces(sequence, random, longest):
    start = 0
    while start < len(sequence):
        size = random.randint(0, longest + 1)
        yield sequence[start : start + size]
        start += size


def write_column(path, values):
    path.write_text("".join(f"{value!r}\n" for value in np.asarray(values).tolist()))
    return path


def write_wfdb(folder, name, rate, leads):
    """A format 16 record from {lead name: millivolts}. NaN becomes the code for missing."""
    counts = np.stack(
        [np.where(np.isnan(x), -32768, np.round(x * 1000)) for x in leads.values()], 1
    )
    counts.astype("<i2").tofile(str(folder / f"{name}.dat"))
    lines = [f"{name} {len(leads)} {rate} {len(counts)}"]
    lines += [f"{name}.dat 16 1000/mV 16 0 0 0 0 {lead}" for lead in leads]
    (folder / f"{name}.hea").write_text("\n".join(lines) + "\n")
    return folder / f"{name}.hea"
