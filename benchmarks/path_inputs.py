"""The recordings and the imported network that `benchmarks.paths` runs on."""

import importlib
import json
from functools import lru_cache
from pathlib import Path
from typing import Any, Callable, Dict, Union

import numpy as np

from edge.leads import LEADS, all_leads
from edge.sources.simulator.heart import simulate

RATE = 250
SEED = 2718  # a person on whom nothing was trained or tuned
RECORD_SECONDS = 30  # of each in a labelled folder
_SCRIPT = (("sinus", 360), ("pvc", 60), ("af", 120), ("sinus", 60))  # repeated to fill a recording
_PER_MILLIVOLT = 200
_INDEPENDENT = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
_writers: Any = importlib.import_module("tests.sources.files.writers")


@lru_cache(maxsize=None)
def _twelve_leads(rate: int) -> np.ndarray:
    """Each lead is its own mix of the simulated one, its slope and noise."""
    signal, chance = simulate(_SCRIPT, rate, SEED, varied=True), np.random.RandomState(SEED)
    sizes, slopes = (0.6, 1, -0.6, -0.4, 0.4, 1, 1.1, 0.9), (0, 0, 0.2, 0.9, 0.9, 0.5, 0.2, 0)
    mixed = np.outer(sizes, signal) + np.outer(slopes, np.gradient(signal) * rate / 100)
    leads = all_leads(dict(zip(_INDEPENDENT, chance.normal(mixed, 0.01))))
    return np.round(_PER_MILLIVOLT * leads).astype("<i2")


def _counts(seconds: int, lead: str = "II", rate: int = RATE) -> np.ndarray:
    return np.resize(_twelve_leads(rate)[LEADS.index(lead)], seconds * rate)


def _wfdb(*leads: str, rate: int = RATE) -> Callable[[Path, int], None]:
    def write(header: Path, seconds: int) -> None:
        data = header.with_suffix(".dat")
        np.transpose([_counts(seconds, lead, rate) for lead in leads]).tofile(data)
        lines = [f"{data.name} 16 {_PER_MILLIVOLT}/mV 16 0 0 0 0 {lead}\n" for lead in leads]
        header.write_text(f"{header.stem} {len(leads)} {rate} {seconds * rate}\n{''.join(lines)}")

    return write


def _labelled(folder: Path, seconds: int) -> None:
    folder.mkdir()
    records = _counts(seconds).reshape(-1, RECORD_SECONDS * RATE)
    for number, counts in enumerate(records):
        np.save(folder / f"r{number}.npy", counts / _PER_MILLIVOLT)
    rows = (f"r{number},{'NA'[number % 2]}\n" for number in range(len(records)))
    (folder / "REFERENCE.csv").write_text("".join(rows))


def _edf(path: Path, seconds: int) -> None:
    from pyedflib import highlevel

    headers = highlevel.make_signal_headers(["II"], "mV", RATE, -20, 20)
    highlevel.write_edf(str(path), [_counts(seconds) / _PER_MILLIVOLT], headers)


def _of_counts(content: Callable[[Any], Union[str, bytes]]) -> Callable[[Path, int], Any]:
    def write(path: Path, seconds: int) -> None:
        made = content(_counts(seconds))
        path.write_bytes(made.encode() if isinstance(made, str) else made)

    return write


def _csv(counts: np.ndarray) -> str:
    rows = (f"{at * 1000 // RATE},{count}\n" for at, count in enumerate(counts.tolist()))
    return "time_ms,ecg\n" + "".join(rows)


# By the end of a file's name. Each takes the path and the seconds.
WRITERS: Dict[str, Callable[[Path, int], Any]] = {
    "one.hea": _wfdb("II"),
    "fast.hea": _wfdb("II", rate=500),
    "three.hea": _wfdb("II", "V1", "V5"),
    "twelve.hea": _wfdb(*LEADS),
    "labelled": _labelled,
    "ecg.edf": _edf,
    "ecg.npy": lambda path, seconds: np.save(path, _counts(seconds) / _PER_MILLIVOLT),
    "ecg.csv": _of_counts(_csv),
    "ecg.txt": _of_counts(lambda x: "\n".join(map(str, (x + 512).tolist())) + "\n"),
    "ecg.json": _of_counts(lambda x: json.dumps({"fs": RATE, "ecg": x.tolist()})),
    "ecg.xlsx": _of_counts(lambda x: _writers.xlsx(ecg=[["ecg"], *x[:, None].tolist()])),
    "ecg.mat": _of_counts(lambda x: _writers.mat({"ecg": x, "fs": RATE})),
    "ecg.ecg": _of_counts(lambda x: _writers.ishne({"II": x}, RATE)),
    "ecg.atc": _of_counts(lambda x: _writers.atc({"II": x}, RATE)),
    "ecg.acq": _of_counts(lambda x: _writers.acq({"ECG": x}, RATE)),
    "ecg.dcm": _of_counts(lambda x: _writers.dicom(_writers.dicom_group({"II": x}, RATE))),
    "ecg.scp": _of_counts(lambda x: _writers.scp({"II": x}, RATE)),
    "muse.xml": _of_counts(lambda x: _writers.muse({"II": x}, RATE)),
    "philips.xml": _of_counts(lambda x: _writers.philips({"II": x}, RATE)),
    "aecg.xml": _of_counts(
        lambda x: _writers.aecg(_writers.aecg_set({"II": x}, f'value="{1 / RATE}" unit="s"'))
    ),
}


def write_network(path: Path) -> None:
    """The network of docs/own-network.md, untrained."""
    import torch
    from torch import nn

    from benchmarks.own_network import export

    torch.manual_seed(0)
    convolutions = (nn.Conv1d(1, 32, 15, 4), nn.ReLU(), nn.Conv1d(32, 64, 7, 4), nn.ReLU())
    head = (nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(64, 3))
    export(nn.Sequential(*convolutions, *head), path, dynamo=False)
