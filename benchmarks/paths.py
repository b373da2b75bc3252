"""Time all that users call, on an input and on one ten times as long: python -m benchmarks.paths

Each run is a whole process. Run it on an idle machine: it takes about five minutes, and rewrites
its table in docs/speed.md. With WORDS, it only prints the rows whose titles hold one of them.
"""

import os
import platform
import shlex
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import Any, Dict, List, NamedTuple, Optional, Sequence
from uuid import uuid4

import click

from benchmarks.long_recording import Run, run_python
from benchmarks.path_inputs import RATE, WRITERS, write_network
from benchmarks.saving import RESULTS, save_result
from benchmarks.speed_page import (
    OPENECG,
    OURS_AT_500,
    against_targets,
    path_measures,
    path_table,
    update_page,
)

HOUR = 3600


class Row(NamedTuple):
    """A command of ecg-edge, or else a Python program. `{}` is its input, `{new}` an output."""

    title: str
    command: str
    input: str = "one.hea"  # a key of WRITERS
    seconds: int = 2 * HOUR  # of the shorter input: enough to fill the blocks that are read ahead
    most: Optional[float] = None  # the target for one more second, over the first row's
    in_pieces: bool = True  # whether its memory is to be flat


def _format(title: str, name: str, seconds: int = 2 * HOUR, **rest: Any) -> Row:
    return Row(title, f"classify {{}} --rate {RATE}", name, seconds, **rest)


def _whole(title: str, name: str, seconds: int = HOUR // 2, **rest: Any) -> Row:
    return _format(title, name, seconds, in_pieces=False, **rest)


def _option(option: str, *given: Any, **rest: Any) -> Row:
    return Row(f"`{option}`", f"classify {{}} {option}", *given, **rest)


_PIECES = "import edge, numpy; seconds = numpy.load('{}').reshape(-1, 250)\n"
_MONITOR = _PIECES + "with edge.Monitor(iter(seconds), rate=250) as m: sum(1 for _ in m)"
_CLASSIFIER = _PIECES + "c = edge.Classifier(rate=250)\nfor x in seconds: c.push(x)"
_BATCH = _PIECES + (
    "c = edge.BatchClassifier(rates=[250] * 60, threads=1)\n"
    "for x in seconds.reshape(60, -1, 250).swapaxes(0, 1): c.push(x)"
)
# On one thread, as its idle threads would spin. A reading without its network is a failure.
_OPENECG = """import functools, numpy, onnxruntime as ort, openecg
options = ort.SessionOptions(); options.intra_op_num_threads = 1
ort.InferenceSession = functools.partial(ort.InferenceSession, sess_options=options)
samples = numpy.fromfile('{}'[:-3] + 'dat', '<i2') / 200
assert openecg.report(samples, fs=500, model='onnx').rhythm['distribution']"""
_EVALUATE = f"evaluate {{}} --split all --rate {RATE}"
_IMPORT = "import net.onnx --rate 250 --classes normal,af,other --normalise zscore --out net"

ROWS = (
    Row("`classify`, one lead of WFDB", "classify {}"),
    Row("three leads", "classify {}", "three.hea", HOUR),
    _option("--beats --timeline --json"),
    _option("--model rhythm-paper", seconds=HOUR),
    _option("--model sim20", seconds=HOUR),
    _option("--beats --model beats", most=4),
    _option("--model twelve-lead-9", "twelve.hea", 180, most=12),
    _option("--model twelve-lead", "twelve.hea", 300),
    Row("an imported network", "classify {} --model net", most=2),
    _option("--backend onnx", seconds=600, most=5),
    _option("--backend reference", seconds=30),
    _format("CSV", "ecg.csv"),
    _format("EDF", "ecg.edf"),
    _format("NumPy", "ecg.npy"),
    _format("ISHNE", "ecg.ecg"),
    _whole("Excel", "ecg.xlsx", 240, most=10),
    _whole("MATLAB", "ecg.mat"),
    _whole("JSON", "ecg.json"),
    _whole("DICOM", "ecg.dcm"),
    _whole("HL7 aECG", "aecg.xml"),
    _whole("GE MUSE XML", "muse.xml"),
    _whole("Philips XML", "philips.xml", 360),
    _whole("Kardia", "ecg.atc"),
    _whole("BIOPAC", "ecg.acq"),
    Row("`report`", "report {} --force --csv episodes.csv", most=1.2),
    Row("`evaluate`, records of 30 s", _EVALUATE, "labelled", in_pieces=False),
    Row("`calibrate`", "calibrate {} --out {new}", seconds=120),
    Row("`simulate`", "simulate --seconds {seconds} --out {new}.hea", seconds=600, in_pieces=False),
    Row("`monitor`", f"monitor - --rate {RATE} --json", "ecg.txt", 600),
    Row("`edge.Monitor`", _MONITOR, "ecg.npy", 600, in_pieces=False),
    Row("`edge.Classifier`", _CLASSIFIER, "ecg.npy", HOUR // 2, in_pieces=False),
    Row("`edge.BatchClassifier`, 60 streams", _BATCH, "ecg.npy", HOUR // 2, in_pieces=False),
    Row("`edge.analyse`", "import edge; edge.analyse('{}').beats", seconds=HOUR, in_pieces=False),
    Row(OURS_AT_500, "classify {} --beats", "fast.hea", HOUR),
    Row(OPENECG, _OPENECG, "fast.hea", 30, in_pieces=False),
)
BRIEF = (
    Row("30 s of `monitor`", f"monitor - --rate {RATE}", "ecg.txt", 30),
    Row("`import edge`", "import edge"),
    Row("`--help`", "--help"),
    Row("`models`", "models"),
    Row("`ports`", "ports"),
    Row("`verify`", "verify"),
    Row("`export`", "export --out {new}"),
    Row("`import`", _IMPORT + " --force"),
    _format("30 s of CSV", "ecg.csv", 30),
    _format("30 s of SCP-ECG", "ecg.scp", 30),  # which cannot hold a long recording
    Row("30 s of WFDB", "classify {}", seconds=30),
    Row("10 s of twelve leads", "classify {} --model twelve-lead-9", "twelve.hea", 10),
)


def run_row(row: Row, seconds: int) -> Run:
    """One process in the current folder. Its input is written if it is not yet there."""
    path = Path(f"s{seconds}{row.input}")
    if not path.exists():
        WRITERS[row.input](path, seconds)
    command = row.command.replace("{}", str(path)).replace("{seconds}", str(seconds))
    command = command.replace("{new}", uuid4().hex)
    is_program = command.startswith(("import edge", "import functools"))
    arguments = ["-c", command] if is_program else ["-m", "edge", *shlex.split(command)]
    run = run_python(*arguments, stdin=path if " - " in command else Path(os.devnull))
    if run.status:
        sys.exit(f"{row.title} failed: {run.printed[-1000:]}")
    return run


def measure(row: Row) -> Dict[str, Any]:
    """The shorter input runs twice, as the first run may compile and read modules from the disk."""
    runs = [run_row(row, times * row.seconds) for times in (1, 10, 1)]
    short, long = min(runs[::2], key=lambda run: run.cpu_seconds), runs[1]
    click.echo(f"{row.title}: {short.cpu_seconds:.2f} s, {long.cpu_seconds:.2f} s", err=True)
    return {
        **{key: getattr(row, key) for key in ("title", "seconds", "most", "in_pieces")},
        "cpu_seconds": [short.cpu_seconds, long.cpu_seconds],
        "peak_mb": [short.peak_mb, long.peak_mb],
        "us_a_second": 1e6 * (long.cpu_seconds - short.cpu_seconds) / (9 * row.seconds),
    }


def measure_all(words: Sequence[str]) -> Dict[str, Any]:
    """The first row is the unit, so it is the median of runs at the start, middle and end."""

    def chosen(rows: Sequence[Row]) -> List[Row]:
        return [x for x in rows if not words or any(word in x.title for word in words)]

    rows, brief = chosen(ROWS[1:]), chosen(BRIEF)
    if any(" net" in row.command for row in (*rows, *brief)):
        write_network(Path("net.onnx"))
        run_row(Row("import", _IMPORT), 1)
    half = len(rows) // 2
    order = [ROWS[0], *rows[:half], *ROWS[: not words], *rows[half:], *ROWS[: not words]]
    measured = [measure(row) for row in order]
    units = [x for x in measured if x["title"] == ROWS[0].title]
    unit = sorted(units, key=lambda each: each["us_a_second"])[len(units) // 2]
    return {
        "rows": [unit, *(each for each in measured if each not in units)],
        "brief": {
            row.title: median(run_row(row, row.seconds).cpu_seconds for _ in range(3))
            for row in brief
        },
    }


@click.command(help=__doc__)
@click.argument("words", nargs=-1)
def main(words: Sequence[str]) -> None:
    """Measure, save and print."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    os.environ["PYTHONPATH"] = str(RESULTS.parents[1].absolute())
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        result = measure_all(words)
    result.update(machine=platform.machine(), cores=len(os.sched_getaffinity(0)))
    result.update(python=platform.python_version(), openecg=version("openecg"))
    print(path_table(result), against_targets(path_measures(result)), sep="\n\n")
    if not words:
        save_result(RESULTS / "paths.json", result)
        update_page("paths")


if __name__ == "__main__":
    main()
