"""What must hold for any bytes. To search for more: pip install atheris, then

python -m tests.sources.files.fuzz -max_total_time=300 [EXAMPLE...]
"""

import itertools
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from edge.errors import EdgeError
from edge.events import Samples
from edge.sources.files.labelled import labelled_records
from edge.sources.files.opening import open_recording
from tests.sources.files import writers
from tests.sources.files.reading import (
    APPLE_WATCH,
    COUNTS,
    edf,
    npy,
    open_bci,
    open_signals,
    table,
    times,
)

_FEW = COUNTS[:40]
_WAVE = np.round(99 * np.sin(np.arange(160) / 9)).astype(int)
_PACKETS = _WAVE.reshape(-1, 4).tolist()
_CLOCK = [f"2024-01-02 10:00:{stamp}Z" for stamp in times(250)]
_LEADS = {"I": _FEW, "II": _FEW}
_ROW = ",".join(map(str, COUNTS[:540].astype(int)))
EXAMPLES = {
    "column.txt": table("", [*_FEW, "!", "nan"]).encode(),
    "logger.csv": table("time (s);I;II", times(250), _FEW, _FEW, delimiter=";").encode(),
    "clock.csv": table('"when","ecg"', _CLOCK, _FEW).encode("utf-16"),
    "watch.csv": (APPLE_WATCH + table("", _FEW)).encode(),
    "signals.txt": "".join(open_signals(_FEW)).encode(),
    "bci.txt": "".join(open_bci(_FEW)).encode(),
    "plain.edf": edf(COUNTS[:200], 100),
    "gaps.edf": edf(COUNTS[:300], 100, onsets=[0, 1, 3]),
    "array.npy": npy(np.c_[np.arange(40) / 250, _FEW].astype("f4")),
    "record.hea": b"r 2 250 99\na.dat 212 200(3)/mV 11 0 0 0 0 I\na.dat 212 200 11 0 0 0 0 II\n",
    "parts.hea": b"parts/3 1 250 30\na 10\n~ 10\na 10\n",
    "biopac.txt": table("a\n4 msec/sample\n1 channels\nECG\nmV\nCH1\n40", _FEW).encode(),
    "chart.txt": table("Interval=,0.004 s\nChannelTitle=,Erika Beispiel,ECG", _FEW, _FEW).encode(),
    "row.txt": f"Erika Beispiel,{_ROW}".encode(),
    "cell.csv": f'name,frequency,signal\nErika Beispiel,300,"{_ROW}"\n'.encode(),
    "packets.csv": table("", range(0, 640, 16), *_WAVE.reshape(-1, 4).T).encode(),
    "packets.json": json.dumps(
        [{"name": "Erika Beispiel", "t": 16 * n, "ecg": x} for n, x in enumerate(_PACKETS)]
    ).encode(),
    "long.csv": table("t,lead,x", np.repeat(times(250), 2), ["I", "Beispiel"] * 80, _WAVE).encode(),
    "kardia.atc": writers.atc(_LEADS),
    "holter.ecg": writers.ishne(_LEADS),
    "aecg.xml": writers.aecg(writers.aecg_set(_LEADS)).encode(),
    "muse.xml": writers.muse(_LEADS).encode(),
    "philips.xml": writers.philips(_LEADS).encode(),
    "resting.scp": writers.scp(_LEADS),
    "resting.dcm": writers.dicom(writers.dicom_group(_LEADS, 500, padding=0)),
    "lab.acq": writers.acq({writers.PATIENT: _FEW, "ECG": _FEW}),
    "sheet.xlsx": writers.xlsx(Beispiel=[(writers.PATIENT, "ECG"), *zip(_FEW, _FEW)]),
    "struct.mat": writers.mat({"Beispiel": {"ecg": COUNTS[:90].astype("i2"), "fs": 250}}),
    "old.mat": writers.mat({"Beispiel": COUNTS[:90].astype("i2"), "fs": 250}, format="4"),
    "REFERENCE.csv": b"record,label\na,N\nb,A\n",
}
_MOST_EVENTS = 200  # a true gap may last a day, and is made as it is read


def check(folder, name, data):
    """The file is read or refused in one line, and no name or birth date comes out of it."""
    (folder / "a.hea").write_text("a 1 250\na.dat 16\n")
    (folder / "a.dat").write_bytes(COUNTS[:200].astype("<i2").tobytes())
    (folder / name).write_bytes(data)
    said = []
    try:
        if name == "REFERENCE.csv":
            labelled_records(folder, "all")
            return
        with open_recording(str(folder / name), 250 if len(data) % 4 else None) as source:
            for event in itertools.islice(source.events(), _MOST_EVENTS):
                if isinstance(event, Samples):
                    assert event.values.shape[1:] == (len(source.channels),)
                    assert event.values.dtype == float
                else:
                    said.append(event.message)
    except EdgeError as error:
        assert str(folder) in str(error)
        said.append(str(error).replace(str(folder), ""))
    assert not any("\n" in text or "Beispiel" in text or "Mar 1961" in text for text in said)


def main():
    import atheris

    for name, module in list(sys.modules.items()):
        if name.startswith("edge.sources.files."):
            own = [each for each in vars(module).values() if getattr(each, "__module__", 0) == name]
            members = [
                part for each in own if isinstance(each, type) for part in vars(each).values()
            ]
            for function in own + members:
                if hasattr(function, "__code__"):
                    atheris.instrument_func(function)
    warnings.simplefilter("error", RuntimeWarning)
    names = [each for each in sys.argv if each in EXAMPLES] or list(EXAMPLES)
    with tempfile.TemporaryDirectory() as work, tempfile.TemporaryDirectory() as corpus:
        for number, name in enumerate(names):
            Path(corpus, name).write_bytes(bytes([number]) + EXAMPLES[name])

        def one_input(data):
            check(Path(work), names[sum(data[:1]) % len(names)], data[1:])

        atheris.Setup([*(each for each in sys.argv if each not in EXAMPLES), corpus], one_input)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
