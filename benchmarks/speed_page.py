"""Write the figures on speed from the saved results: python -m benchmarks.speed_page

Each benchmark does this itself when it saves. A table stands between two comments with its name.
"""

import json
import re
from pathlib import Path
from typing import Any, Dict, List, NamedTuple, Optional, Sequence

from benchmarks.saving import RESULTS
from edge.outputs.tables import aligned

PAGE = Path(__file__).parents[1] / "docs" / "speed.md"
README = PAGE.parents[1] / "README.md"
OURS_AT_500, OPENECG = "`--beats` at 500 Hz", "the peer `openecg.report` on the same"

Result = Dict[str, Any]


class Measure(NamedTuple):
    """A row of a table, and the bounds that the project sets itself."""

    name: str
    value: float
    style: str = "{:.2f}"
    least: Optional[float] = None
    most: Optional[float] = None


def live_measures(default: Result, paper: Result) -> List[Measure]:
    """One live decision of each rhythm model."""
    times, fastest = "{:.1f}x", min(default["speed_up"].values())
    lean = paper["speed_up"]["ONNX Runtime"]
    return [
        Measure("`rhythm`: a decision, against the fastest peer's networks", fastest, times, 4.5),
        Measure("its share in Python", default["python_share"], "{:.0%}", most=0.2),
        Measure(
            "`rhythm-paper`: a decision, against the pipeline on ONNX Runtime", lean, times, 12
        ),
    ]


def speed_measures(result: Result) -> List[Measure]:
    """Those of `benchmarks.speed`."""
    table, threads = result["timing_table"], result["two_threads"]
    peak, times, share = next(iter(result["kernel"].values()))["share"], "{:.1f}x", "{:.0%}"
    measures = [
        *live_measures(result["default"], result["live_decision"]),
        Measure("timing table, against the fastest peer: the worst cell", table["least"], times, 1),
        Measure("the same, geometric mean", table["geometric_mean"], times, 2),
        Measure("main convolution kernel, share of the peak", peak, share, 0.75),
    ]
    for name, streams in result["streams"].items():
        many = f"1,000 streams of `{name}`"
        measures += [
            Measure(f"{many}: time each, against one alone", streams["against_one"], most=0.85),
            Measure(f"{many}: MB each", streams["mb_each"], most=1),
        ]
    least = min(1.7, 0.95 * threads["control"])
    return [
        *measures,
        Measure("two threads on 500 streams of `rhythm`", threads["streams"], "{:.2f}x", least),
        Measure("as a control, two threads that stay in C", threads["control"], "{:.2f}x"),
    ]


def recording_measures(result: Result) -> List[Measure]:
    """Those of `benchmarks.long_recording`."""
    day, text, week = (result["runs"][name] for name in ("day", "text", "week"))
    least = min(1.7, 0.95 * result["two_cores"]["control"])
    return [
        Measure(
            "24 hours of WFDB: time over the peer's", day["seconds"] / day["peer_seconds"], most=3
        ),
        Measure(
            "4 hours of CSV: time over the peer's", text["seconds"] / text["peer_seconds"], most=1.5
        ),
        Measure("a week of WFDB: time over a day's", week["seconds"] / day["seconds"], most=7),
        Measure("its peak memory over a day's", week["peak_mb"] / day["peak_mb"], most=1.05),
        *(
            Measure(f"two cores against one, on {name}", value, "{:.2f}x", least)
            for name, value in result["two_cores"]["folders"].items()
        ),
        Measure(
            "as a control, two threads that stay in C", result["two_cores"]["control"], "{:.2f}x"
        ),
    ]


def path_measures(result: Result) -> List[Measure]:
    """Those of `benchmarks.paths`."""
    rows, unit = result["rows"], result["rows"][0]["us_a_second"]
    measures = [
        Measure(row["title"], row["us_a_second"] / unit, most=row["most"])
        for row in rows
        if row["most"]
    ]
    for name, key, most in (("time", "cpu_seconds", 11), ("memory", "peak_mb", 1.2)):
        bound = [row for row in rows if row["in_pieces"] or key == "cpu_seconds"]
        growth, title = max((row[key][1] / row[key][0], row["title"]) for row in bound)
        measures.append(
            Measure(f"{name} at ten times the input, worst: {title}", growth, most=most)
        )
    return measures


def against_targets(measures: Sequence[Measure]) -> str:
    """Each measure beside its bound, for a terminal."""
    rows = [["measure", "result", "target", ""]]
    for name, value, style, least, most in measures:
        target, met = "", ""
        if least is not None:
            target, met = f">= {least:.3g}", "met" if value >= least else "MISSED"
        if most is not None:
            target, met = f"<= {most:.3g}", "met" if value <= most else "MISSED"
        rows.append([name.replace("`", ""), style.format(value), target, met])
    return "\n".join(aligned(rows))


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (head, *rows)]
    return "\n".join([lines[0], "|---" + "|--:" * (len(head) - 1) + "|", *lines[1:]])


def _ratios(measures: Sequence[Measure]) -> str:
    rows = [[each.name, each.style.format(each.value)] for each in measures]
    return _table(["measure; ratios are taken within one run", "result"], rows)


def _speed_parts(result: Result) -> Dict[str, str]:
    machine = result["machine"]
    rows = [
        [f"`{model}` on {name}", *(f"{each[at]:.3f}" for at in ("p50", "p90", "p99"))]
        for model, key in (("rhythm", "default"), ("rhythm-paper", "live_decision"))
        for name, each in result[key]["ms"].items()
    ]
    setting = (
        "{processor}, {kernels} kernels, Python {python}, ONNX Runtime {onnxruntime}, "
        "OpenVINO {openvino}, PyTorch {torch}."
    )
    return {
        "speed": f"{setting.format(**machine)}\n\n{_ratios(speed_measures(result))}",
        "live": _table(["one live decision, ms", "p50", "p90", "p99"], rows),
    }


def _recording_parts(result: Result) -> Dict[str, str]:
    titles = {
        "text": "4 hours of CSV",
        "day": "24 hours of WFDB, with `--beats --json`",
        "week": "a week of the same",
    }
    own = [("seconds", 1), ("cpu_seconds", 1), ("peak_mb", 0)]
    columns = own + [(f"peer_{key}", digits) for key, digits in own]
    rows = [
        [title, *(f"{run[key]:.{digits}f}" if key in run else "" for key, digits in columns)]
        for title, run in ((title, result["runs"][name]) for name, title in titles.items())
    ]
    head = ["`classify` on", "s", "CPU s", "peak MB", "peer: s", "CPU s", "peak MB"]
    setting = "{cores} cores, Python {python}, sleepecg {sleepecg}, wfdb {wfdb}, pandas {pandas}."
    tables = (_table(head, rows), _ratios(recording_measures(result)))
    return {"recordings": "\n\n".join((setting.format(**result), *tables))}


def path_table(result: Result) -> str:
    """That of `benchmarks.paths`, and a line on what takes no long input."""
    unit = result["rows"][0]["us_a_second"]
    rows = [
        [
            row["title"],
            f"{row['seconds'] / 60:g}",
            "{:.1f}, {:.1f}".format(*row["cpu_seconds"]),
            "{:.0f}, {:.0f}".format(*row["peak_mb"]),
            f"{row['us_a_second'] / unit:.1f}",
        ]
        for row in result["rows"]
    ]
    head = ["", "minutes", "CPU s", "peak MB", f"one more second, over {unit:.0f} µs"]
    brief = ", ".join(f"{title} {seconds:.2f}" for title, seconds in result["brief"].items())
    return f"{_table(head, rows)}\n\nWhole processes, in CPU seconds: {brief}."


def _path_parts(result: Result) -> Dict[str, str]:
    setting = "{machine}, {cores} cores, Python {python}, openecg {openecg}."
    return {"paths": f"{setting.format(**result)}\n\n{path_table(result)}"}


_PARTS = {"speed": _speed_parts, "long_recording": _recording_parts, "paths": _path_parts}


def _saved(benchmark: str) -> Result:
    return json.loads((RESULTS / f"{benchmark}.json").read_text("utf-8"))


def _headline() -> str:
    default, day = _saved("speed")["default"], _saved("long_recording")["runs"]["day"]
    costs = {row["title"]: row["us_a_second"] for row in _saved("paths")["rows"]}
    return (
        f"a whole live decision of the default model takes {default['ms']['ecg-edge']['p50']:.2f} "
        f"ms on one x86 core. That is {min(default['speed_up'].values()):.1f} times as fast as\n"
        "  ONNX Runtime or OpenVINO run its networks alone. Two cores classify a day of ECG, with "
        f"every beat, in {day['seconds']:.1f} s.\n  A second of signal takes OpenECG, which also "
        f"marks waves, beats and rhythm, {costs[OPENECG] / costs[OURS_AT_500]:.0f} times the CPU."
    )


def _put(path: Path, name: str, part: str) -> None:
    before, _, after = re.split(f"<!-- /?{name} -->", path.read_text("utf-8"))
    path.write_text(f"{before}<!-- {name} -->{part}<!-- /{name} -->{after}", "utf-8")


def update_page(*benchmarks: str) -> None:
    """Rewrite their tables, and the README's sentences on speed."""
    for benchmark in benchmarks:
        for name, part in _PARTS[benchmark](_saved(benchmark)).items():
            _put(PAGE, name, f"\n{part}\n")
    _put(README, "headline", _headline())


if __name__ == "__main__":
    update_page(*_PARTS)
