"""A result as tables for a terminal, Markdown and a spreadsheet, and as a plot."""

import csv
import io
import re
from typing import Dict, Iterator, List, NamedTuple, Optional, Sequence

from edge.backends.choice import GPU_BACKENDS
from edge.bench.published import COLUMNS, matching_column
from edge.bench.results import Measurement, Result
from edge.extras import require
from edge.outputs.tables import aligned, figure

_STAGES = (
    "conditioning",
    "copies",
    "stft",
    "networks",
    "fusion",
    "kernel",
    "decision",
    "from port",
)
_FROM_IDLE = "from idle"


class Table(NamedTuple):
    """Rows of text, of which the first is the header, and notes to go below them."""

    title: str
    rows: List[List[str]]
    notes: Sequence[str] = ()


def tables_of(result: Result) -> List[Table]:
    """Every table that the result has something for."""
    machine = [
        [name.replace("_", " "), str(value)] for name, value in result.machine.items() if value
    ]
    tables = list(_parts(result))
    if result.section("table"):
        levels = [_timing_table(result), *_ratios_to_published(result)]
        tables = [*levels, *tables, _scaling(result), _live(result), *_energy(result)]
    notes = [f"Not measured: {name}. {reason}" for name, reason in result.not_measured.items()]
    return [
        *_capacity(result),
        *tables,
        Table("This machine", [], [*(": ".join(row) for row in machine), *notes]),
    ]


def _capacity(result: Result) -> Iterator[Table]:
    if not result.capacity:
        return
    rows = [["back end", "ms a decision, from idle", "% of a core", "MB", "streams at most"]]
    for each in result.capacity:
        figures = (figure(each["idle_ms"], 2), figure(100 * each["core_share"]))
        rows.append([each["backend"], *figures, f"{each['megabytes']:.0f}", f"{each['streams']:,}"])
    for_one = min(result.capacity, key=lambda each: each["idle_ms"])["backend"]
    for_many = max(result.capacity, key=lambda each: each["streams"])["backend"]
    advice = f" for one stream, and --backend {for_many} for many" * (for_one != for_many)
    notes = [
        f"Take --backend {for_one}{advice}.",
        "The first three figures are for one stream. MB leaves out what a GPU's driver holds.",
    ]
    yield Table(f"Monitoring with {result.capacity[0]['model']} on this machine", rows, notes)


def _rows_by(measurements: Sequence[Measurement], section: str) -> Dict[str, List[Measurement]]:
    rows: Dict[str, List[Measurement]] = {}
    for each in measurements:
        fixed = f"batch {each.batch}" if section == "table" else f"level {each.level}"
        rows.setdefault(f"{each.contender}, {fixed}", []).append(each)
    return rows


def _timing_table(result: Result) -> Table:
    measured = _rows_by(result.section("table"), "table")
    levels = max(len(COLUMNS[0].milliseconds), *map(len, measured.values()))
    rows = [["level", *map(str, range(1, levels + 1))]]
    for column in COLUMNS:
        figures = [figure(ms, 2) for ms in column.milliseconds]
        rows.append([f"published: {column.title}, batch {column.batch}", *figures])
    rows += [
        [f"here: {name}", *(figure(each.p50) for each in row)] for name, row in measured.items()
    ]
    platform, backends = (
        result.machine.get("platform"),
        {each.backend for each in result.measurements},
    )
    notes = [
        f"The {other} columns cannot be measured here: this machine is no {other}."
        for other in ("Titan X", "TX2")
        if other != platform
    ]
    if platform and backends.isdisjoint(GPU_BACKENDS):
        notes.append(f"The {platform} GPU columns were not measured: no GPU back end ran.")
    if not result.papers_networks:
        notes.append("The published times are for other networks than this model's.")
    padded = [row + ["-"] * (levels + 1 - len(row)) for row in rows]
    return Table(f"One forward pass of {result.model}: median ms per sample", padded, notes)


def _ratios_to_published(result: Result) -> Iterator[Table]:
    rows = []
    for name, row in _rows_by(result.section("table"), "table").items():
        column = matching_column(result.machine.get("platform"), row[0].backend, row[0].batch or 0)
        if column is not None and result.papers_networks:
            ratios = [_ratio(ms, each.p50) for ms, each in zip(column.milliseconds, row)]
            rows.append([f"{name} against {column.title}", *ratios])
    if rows:
        header = ["level", *map(str, range(1, len(rows[0])))]
        yield Table("Published time / time here: above 1 is faster than the paper", [header, *rows])


def _parts(result: Result) -> Iterator[Table]:
    timed = {(each.stage, each.batch, each.contender): each.p50 for each in result.section("parts")}
    contenders = list(dict.fromkeys(contender for *_, contender in timed))
    rows = [
        [f"{stage}, batch {batch}", *(figure(timed.get((stage, batch, x))) for x in contenders)]
        for stage, batch in dict.fromkeys(key[:2] for key in timed)
    ]
    if rows:
        title = f"One forward pass of {result.model}, with nothing reused: median ms per sample"
        yield Table(title, [["network", *contenders], *rows])


def _scaling(result: Result) -> Table:
    curves = _rows_by(result.section("scaling"), "scaling")
    header = ["batch", *(str(each.batch) for each in next(iter(curves.values())))]
    rows = [[name, *(figure(each.p50) for each in row)] for name, row in curves.items()]
    return Table("Batch scaling: median ms per sample", [header, *rows])


def _live(result: Result) -> Table:
    timed = {(each.contender, each.stage): each for each in result.section("live")}
    contenders = list(dict.fromkeys(contender for contender, _ in timed))
    rows = [["stage", *contenders]]
    for stage in _STAGES:
        cells = [timed.get((contender, stage)) for contender in contenders]
        for percentile in ("p50", "p90", "p99") if stage in _STAGES[-2:] else ("p50",):
            figures = [figure(getattr(cell, percentile, None)) for cell in cells]
            rows.append([f"{stage}, {percentile}", *figures])
    rested = [getattr(timed.get((contender, _FROM_IDLE)), "p50", None) for contender in contenders]
    rows.append([f"{_FROM_IDLE}, p50", *map(figure, rested)])
    notes = [
        "'decision' is the whole: the stages, the heart rate and the Python between them.",
        "'from port' runs from a second's last byte on a pseudo-terminal to its decision.",
        "'from idle' is a whole decision after a second's rest, as in a monitor.",
        "A dash is a stage that the back end lacks, or a figure that was not taken.",
    ]
    return Table("One live decision: ms", rows, notes)


def _energy(result: Result) -> Iterator[Table]:
    names = ("idle_watts", "watts", "millijoules", "millijoules_above_idle")
    rows = [
        [f"{each['backend']} {each['precision']}", *(figure(each[name], 2) for name in names)]
        for each in result.energy
    ]
    if rows:
        header = ["back end", "W at rest", "W deciding", "mJ a decision", "mJ above rest"]
        yield Table("Power of the whole module, deciding without a pause", [header, *rows])
    names_at_rest = ("monitoring_watts", "monitoring_millijoules")
    rows = [
        [f"{each['backend']} {each['precision']}", *(figure(each[x], 2) for x in names_at_rest)]
        for each in result.energy
        if names_at_rest[0] in each
    ]
    if rows:
        header = ["back end", "W", "mJ a decision, above rest"]
        note = "A cost that is smaller than the meter's noise can come out below zero."
        yield Table("Power of the whole module, at one decision a second", [header, *rows], [note])


def _ratio(part: float, whole: float) -> str:
    return f"{part / whole:.2f}x" if whole else "-"


def comparison(before: Result, after: Result) -> List[Table]:
    """Two runs side by side."""
    first, second = ({each.place: each.p50 for each in run.measurements} for run in (before, after))
    rows = [["what", "back end", "first", "second", "first / second"]]
    for place in dict.fromkeys([*first, *second]):
        ratio = _ratio(first[place], second[place]) if place in first and place in second else "-"
        rows.append([*map(str, place), figure(first.get(place)), figure(second.get(place)), ratio])
    notes = [
        f"{name.replace('_', ' ')}: {before.machine.get(name)}, then {after.machine.get(name)}"
        for name in dict.fromkeys([*before.machine, *after.machine])
        if before.machine.get(name) != after.machine.get(name)
    ]
    if before.fingerprint != after.fingerprint:
        notes.insert(0, f"The models differ: {before.model}, then {after.model}.")
    return [Table("Median ms: a ratio above 1 means that the second is faster", rows, notes)]


def text_lines(tables: Sequence[Table]) -> Iterator[str]:
    """For a terminal."""
    for table in tables:
        yield from (
            table.title,
            *(f"  {line}" for line in [*aligned(table.rows), *table.notes]),
            "",
        )


def markdown_lines(tables: Sequence[Table]) -> Iterator[str]:
    """For a page or a bug report."""
    for title, rows, notes in tables:
        yield from (f"### {_escaped(title)}", "")
        for number, row in enumerate(rows):
            yield f"| {' | '.join(map(_escaped, row))} |"
            if number == 0:
                yield "|---" + "|--:" * (len(row) - 1) + "|"
        yield from [""] * bool(rows and notes)
        yield from (*(f"- {_escaped(note)}" for note in notes), "")


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&#])", r"\\\1", text)


def csv_text(result: Result) -> str:
    """A row per figure, the published ones too. No cell holds a user's text."""
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(
        ["section", "runs_on", "level", "batch", "stage", "p50_ms", "p90_ms", "p99_ms", "runs"]
    )
    for column in COLUMNS:
        for level, ms in enumerate(column.milliseconds, 1):
            writer.writerow(["published", column.title, level, column.batch, "", ms, "", "", ""])
    for each in result.measurements:
        times = [_cell(ms) for ms in (each.p50, each.p90, each.p99)]
        writer.writerow(
            [each.section, each.contender, each.level, each.batch, each.stage, *times, each.runs]
        )
    return file.getvalue()


def _cell(ms: Optional[float]) -> str:
    return "" if ms is None else f"{ms:.4g}"


def scaling_png(result: Result) -> bytes:
    """Time per sample against batch size, a panel per level, shaded up to the 90th percentile."""
    measurements = result.section("scaling")
    levels = list(dict.fromkeys(each.level for each in measurements))
    figure = require("matplotlib.figure", "plots").Figure((1 + 4.5 * len(levels), 4))
    for axes, level in zip(figure.subplots(1, len(levels), squeeze=False)[0], levels):
        contenders = dict.fromkeys(each.contender for each in measurements)
        for contender, marker in zip(contenders, "os^vD<>p"):
            curve = [x for x in measurements if (x.contender, x.level) == (contender, level)]
            batches, medians = [each.batch for each in curve], [each.p50 for each in curve]
            axes.plot(batches, medians, marker=marker, label=contender)
            axes.fill_between(
                batches, medians, [each.p90 or each.p50 for each in curve], alpha=0.15
            )
        axes.set_xscale("log")
        axes.minorticks_off()
        axes.set(xticks=batches, xticklabels=batches, ylim=(0, None))
        axes.set(title=f"Level {level}", xlabel="batch", ylabel="ms per sample")
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.tight_layout()
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=90)
    return png.getvalue()
