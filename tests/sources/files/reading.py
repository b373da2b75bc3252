"""Write small files of each format, and gather what a reader makes of them."""

import io
import json
from typing import NamedTuple

import numpy as np

from edge.events import Gap, Samples, Status
from edge.sources.files.opening import open_recording

# Whole numbers that never repeat in step with a row count, so that a shifted sample shows.
COUNTS = np.random.RandomState(0).randint(200, 900, 3000).astype(float)
MILLIVOLTS = (COUNTS - 512) / 200

APPLE_WATCH = """Name,Erika Beispiel
Date of Birth,"17 Mar 1961"
Recorded Date,2020-02-03 10:11:12 +0100
Classification,Sinus Rhythm
Symptoms,
Software Version,1.90
Device,"Watch5,1"
Sample Rate,511.875 hertz


Lead,Lead I
Unit,\u00b5V

"""


class Read(NamedTuple):
    samples: np.ndarray
    rate: float
    notices: list

    @property
    def told(self):
        return " ".join(notice.message for notice in self.notices)


def read(path, **options):
    with open_recording(str(path), most=1, **options) as source:
        events = list(source.events())
    pieces = [event for event in events if isinstance(event, Samples)]
    starts = np.cumsum([0] + [len(piece.values) for piece in pieces])[:-1]
    np.testing.assert_allclose([piece.t for piece in pieces], starts / source.rate)
    samples = np.concatenate([np.empty(0), *(piece.values[:, 0] for piece in pieces)])
    return Read(samples, source.rate, [each for each in events if isinstance(each, (Gap, Status))])


def table(header, *columns, delimiter=","):
    rows = (delimiter.join(map(str, row)) for row in zip(*columns))
    return "".join(f"{line}\n" for line in [*filter(None, [header]), *rows])


def times(rate, digits=3, count=None):
    return [f"{index / rate:.{digits}f}" for index in range(count or len(COUNTS))]


def open_signals(counts, sensors=("EDA", "ECG")):
    device = {
        "sampling rate": 1000,
        "column": ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2"],
        "label": ["A1", "A2"],
        "sensor": list(sensors),
    }
    header = json.dumps({"20:16:00:00:00:01": device})
    rows = [
        f"{index % 16}\t0\t0\t0\t0\t{index * 7 % 90}\t{count:.0f}\t\n"
        for index, count in enumerate(counts)
    ]
    return ["# OpenSignals Text File Format\n", f"# {header}\n", "# EndOfHeader\n", *rows]


def open_bci(values, named=True):
    header = ["%OpenBCI Raw EEG Data\n", "%Number of channels = 2\n", "%Sample Rate = 250 Hz\n"]
    names = "Sample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, Timestamp (Formatted)\n"
    rows = [
        f"{index % 256}, {value}, {-value}, 0.0, 12:00:{index // 125 / 2:06.3f}\n"
        for index, value in enumerate(values)
    ]
    return [*header, names if named else "%\n", *rows]


def edf(counts, rate=250, onsets=None, records=None):
    """One ECG signal whose physical values are its counts. With `onsets` it is EDF+D."""
    data = np.asarray(counts, "<i2").reshape(-1, rate)
    signals = [("ECG", rate)] + [("EDF Annotations", 16)] * (onsets is not None)
    fields = [
        ("0", 8),
        ("X F 17-MAR-1961 Erika_Beispiel", 80),
        ("Startdate X X X X", 80),
        ("01.01.2010.00.00", 16),
        (256 * (1 + len(signals)), 8),
        ("" if onsets is None else "EDF+D", 44),
        (len(data) if records is None else records, 8),
        (1, 8),
        (len(signals), 4),
        *((label, 16) for label, _ in signals),
        ("", 88 * len(signals)),
        *((limit, 8) for limit in (-32768, 32767) * 2 for _ in signals),
        ("", 80 * len(signals)),
        *((size, 8) for _, size in signals),
        ("", 32 * len(signals)),
    ]
    notes = [f"+{onset}\x14\x14".encode().ljust(32, b"\0") for onset in onsets or ()]
    body = (row.tobytes() + note for row, note in zip(data, notes or [b""] * len(data)))
    return "".join(str(text).ljust(size) for text, size in fields).encode() + b"".join(body)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()
