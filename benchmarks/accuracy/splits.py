"""Which records are scored: the test split, or the validation patients that choices are made on."""

from pathlib import Path
from typing import Callable, Dict, List, NamedTuple, Tuple

import numpy as np
import wfdb

from edge.events import Samples
from edge.sources.files.annotations import DS2
from edge.sources.files.labelled import LabelledRecord, labelled_records
from edge.sources.files.opening import open_recording, read_whole
from edge.training.trunk.datasets import training_records
from edge.training.validation import split_off_validation

Reader = Callable[[Path], Tuple[np.ndarray, float]]  # `monitor_lead` or `default_leads`
NOISE_RATE = 360
_NOISES = {"em": "electrode motion", "ma": "muscle", "bw": "baseline wander"}


class Split(NamedTuple):
    """The public sets in the folder `data`."""

    data: Path
    is_test: bool

    @property
    def first_seed(self) -> int:
        """Of simulated people. Training takes the seeds below a million."""
        return 7_000_000 if self.is_test else 3_000_000

    def records(self, name: str) -> List[Path]:
        """Of one set. For validation, `vfdb` stands in for `cudb`, which is all test."""
        folder = self.data / name
        if name == "cinc2017":
            return [each.path.with_suffix("") for each in self.cinc2017()]
        if not self.is_test and name == "cpsc2018":
            return []
        if not self.is_test:
            return training_records(self.data / "vfdb" if name == "cudb" else folder)[1]
        if name in ("cudb", "cpsc2018"):
            return [path.with_suffix("") for path in sorted(folder.glob("*.hea"))]
        names = f"{DS2} 104 217" if name == "mitdb" else (folder / "TEST").read_text("utf-8")
        return [folder / each for each in names.split()]

    def cinc2017(self) -> List[LabelledRecord]:
        """With their labels."""
        records = labelled_records(self.data / "cinc2017", "test" if self.is_test else "train")
        return records if self.is_test else split_off_validation(records, seed=0)[1]

    def noises(self) -> Dict[str, List[np.ndarray]]:
        """Both leads of each kind of recorded noise: the second half for a test, else the first."""
        return {
            kind: [
                np.array_split(read_whole(self.data / "nstdb" / name, lead=lead)[0], 2)[
                    self.is_test
                ]
                for lead in "12"
            ]
            for name, kind in _NOISES.items()
        }


def comments_of(record: Path) -> List[str]:
    """Those of a WFDB header."""
    lines = record.with_name(f"{record.name}.hea").read_text("utf-8").splitlines()
    return [line.lstrip("# ").strip() for line in lines if line.startswith("#")]


def every_lead(record: Path) -> Tuple[Dict[str, np.ndarray], float]:
    """The leads by name, and their rate."""
    read = wfdb.rdrecord(str(record))
    names = [
        x if read.sig_name.count(x) == 1 else f"{x} {n}" for n, x in enumerate(read.sig_name, 1)
    ]
    return dict(zip(names, read.p_signal.T.copy())), read.fs


def default_leads(record: Path) -> Tuple[np.ndarray, float]:
    """Samples by the leads that `classify` reads, and their rate."""
    with open_recording(str(record)) as source:
        blocks = [event.values for event in source.events() if isinstance(event, Samples)]
        return np.concatenate(blocks), source.rate


def monitor_lead(record: Path) -> Tuple[np.ndarray, float]:
    """Lead II, else the first, and its rate."""
    lines = record.with_name(f"{record.name}.hea").read_text("utf-8").splitlines()[1:]
    names = [line.split()[-1] for line in lines if line and not line.startswith("#")]
    return read_whole(record, lead=next((x for x in names if x.upper() in ("II", "MLII")), "1"))
