"""The accuracy page, from the saved result alone."""

import math
from pathlib import Path
from statistics import median
from typing import Any, Dict, Iterator, List, Sequence

from benchmarks.accuracy.holters import AF_OR_FLUTTER, MEAN_OF
from benchmarks.accuracy.records import CLEAN
from benchmarks.accuracy.simulated import NAMES
from edge.analysis.rhythms import FINDINGS, RHYTHMS

_HERE = Path(__file__).parent
_TEMPLATES = {
    _HERE.parents[1] / "docs" / "accuracy.md": _HERE / "page.md",
    _HERE.parent / "results" / "accuracy.md": _HERE / "details.md",
}
_BEAT_TITLES = "beats|missed|false|V|missed|false|S|missed|false"

Result = Dict[str, Any]


def pages(result: Result) -> Dict[Path, str]:
    """The Markdown of the manual's page and of the details, by where each belongs."""
    return {page: _filled(template, result) for page, template in _TEMPLATES.items()}


def _filled(template: Path, result: Result) -> str:
    cinc, mitdb, simulated = result["cinc"], result["mitdb"], result["simulated"]
    return template.read_text("utf-8").format(
        model=result["model"],
        backend=result["backend"],
        records=cinc["records"],
        calibration=cinc["calibration_error"],
        resting=result["diagnoses"]["records"],
        people=simulated["people"],
        overview=_table("test|result|best published", list(_overview(result)), "-:-"),
        names=_table("name|on|patients|sensitivity|precision", list(_names(result)), "--:::"),
        simulated=_table(
            "simulated rhythm|right name|found",
            [
                [name, f"`{NAMES.get(name, name)}`", _percent(share)]
                for name, share in simulated["rhythms"].items()
            ],
            "--:",
        ),
        holters=_table(
            f"record|AF or flutter, s|missed|false|`af` alarms|{_BEAT_TITLES}",
            [_holter(name, row) for name, row in mitdb["records"].items()],
        ),
        svdb=_table(
            f"record|{_BEAT_TITLES}",
            [[name, *_beat_errors(row)] for name, row in result["svdb"]["records"].items()],
        ),
        vt_alarms=sum(row["vt_alarms"] for row in mitdb["records"].values()),
        **_cinc_tables(cinc),
        **_alarm_tables(result),
        **_urgent_tables(result),
        intervals=_table(
            "interval|patients|null|median error, ms|bias, ms|within 30 ms",
            [
                [name.upper(), *(f"{x:g}" for x in list(row.values())[:4]), _percent(row["close"])]
                for name, row in result["intervals"].items()
            ],
        ),
    )


def _cinc_tables(cinc: Result) -> Dict[str, str]:
    devices = [
        [name, _figure(row["mean_f1"]), _percent(row["labels_changed"]) * (name != CLEAN)]
        for name, row in cinc["devices"].items()
    ]
    classes = zip(cinc["clean"]["classes"].items(), cinc["clean"]["confusion"])
    return {
        "devices": _table("signal|mean F1|labels changed", devices),
        "classes": _table(
            "true class|F1|called normal|af|other|noisy|no label",
            [[name, f"{row['f1']:.3f}", *counts] for (name, row), counts in classes],
        ),
    }


def _alarm_tables(result: Result) -> Dict[str, str]:
    spells = result["spells"]
    return {
        "bedside": _table(
            "the monitor's alarm|true ones that ring|false ones that ring",
            [
                [kind.replace("_", " "), *("{} of {}".format(*each) for each in row.values())]
                for kind, row in result["bedside_two_leads"]["kinds"].items()
            ],
        ),
        "spells": _table(
            "|".join(("spell, s", *spells["alarmed"])),
            [[f"alarmed, of {spells['people']} people", *spells["alarmed"].values()]],
        ),
        "arrests": _table(
            "record|alarmed in 10 s|of episodes|ringing, s|of VF, s|ringing, s|of other time, s",
            [
                [name, *row["in_time"], *row["inside"], *row["outside"]]
                for name, row in result["cudb"]["records"].items()
            ],
        ),
        "motion": _table(
            "signal over noise, dB|seconds|called `noisy`|called `af`|urgent or `af` alarms",
            [[level, *row.values()] for level, row in result["motion"].items()],
        ),
        "no_ecg": _table(
            "kind|seconds|rhythm labels|alarms other than `no-signal`",
            [[name, *row.values()] for name, row in result["no_ecg"].items()],
        ),
    }


def _urgent_tables(result: Result) -> Dict[str, str]:
    false = [alarm for score in result["false_alarms"].values() for alarm in score["alarms"]]
    return {
        "false_alarms": _table(
            "set|record|lead|alarm|at, s", [[*x[:4], round(x[4])] for x in false], "----:"
        ),
        "pauses": _table(
            "in the pause|pauses|ring within 6 s|ring once, to the end",
            [
                [kind, row["pauses"], _percent(row["in_time"]), _percent(row["throughout"])]
                for kind, row in result["pauses"].items()
            ],
        ),
        "patient_simulator": _table(
            "kind|signals|with a wrong rate|with a wrong urgent alarm",
            [
                [kind, row["signals"], len(row["wrong_rate"]), len(row["wrong_alarm"])]
                for kind, row in result["patient_simulator"].items()
            ],
        ),
    }


def _urgent_overview(result: Result) -> Iterator[List[str]]:
    for leads, score in result["false_alarms"].items():
        count, days = len(score["alarms"]), score["days"]
        test = f"false `vf` and `asystole` alarms a day, on {leads}"
        yield [test, f"{count / days:.1f} ({count} in {days:.2f} days)", ""]
    yield ["pauses that ring within 6 s", _percent(result["pauses"]["all"]["in_time"]), ""]
    for key, leads in (("bedside", "one lead"), ("bedside_two_leads", "two leads")):
        for truth in ("true", "false"):
            yield [f"{truth} ICU alarms that ring, on {leads}", _percent(result[key][truth]), ""]


def _overview(result: Result) -> Iterator[List[str]]:
    yield from _urgent_overview(result)
    resting, mitdb, cudb = result["diagnoses"], result["mitdb"], result["cudb"]
    yield ["CinC 2017, mean F1", _figure(result["cinc"]["devices"][CLEAN]["mean_f1"]), "0.83"]
    yield ["`chapman`, mean F1 of four groups of rhythms", _figure(resting["groups"]), "about 0.96"]
    yield ["resting ECGs, mean F1 of four findings", _figure(resting["findings_mean"]), ""]
    yield from _detection("DS2, AF or flutter", mitdb["names"][AF_OR_FLUTTER])
    yield from _detection("`afpdb`, AF that comes and goes", result["afpdb"])
    yield ["`afpdb`, other time called AF or flutter", _percent(result["afpdb"]["false_share"]), ""]
    names = ", ".join(f"`{name}`" for name in MEAN_OF)
    yield [f"DS2, 104 and 217, mean F1 of {names}", _figure(mitdb["mean_f1"]), ""]
    for change, delays in result["splices"].items():
        test = f"delay of the label {change.replace('_', ' ')} AF, in {len(delays)} people"
        yield [test, f"median {median(delays):g} s, longest {max(delays)} s", ""]
    for name, beats in (("DS2", mitdb["beats"]), ("`svdb`", result["svdb"]["beats"])):
        yield from _detection(f"{name}, QRS", beats["QRS"], digits=4)
        yield from _detection(f"{name}, V beats", beats["V"])
        yield from _detection(f"{name}, S beats", beats["S"])
        rich = beats["S by record"]
        test = f"{name}, S beats, mean F1 of the {rich['patients']} records with 20 or more"
        yield [test, _figure(rich["f1"]), ""]
    yield from _detection("`svdb` on two leads, V beats", result["svdb_two_leads"]["beats"]["V"])
    yield ["`cudb`, VF episodes alarmed within 10 s", _percent(cudb["in_time"]), ""]
    yield ["`cudb`, time with `vf` ringing inside them", _percent(cudb["inside"]), "96.6%"]
    yield ["`cudb`, time with `vf` or `vt` ringing inside them", _percent(cudb["inside_or_vt"]), ""]
    yield ["`cudb`, time with `vf` ringing outside", _percent(cudb["outside"]), "1.2%"]
    yield ["twenty simulated rhythms, named rightly", _percent(result["simulated"]["right"]), ""]


def _detection(test: str, scores: Result, digits: int = 3) -> Iterator[List[str]]:
    for figure in ("sensitivity", "precision"):
        yield [f"{test}: {figure}", _figure(scores[figure], digits), ""]


def _names(result: Result) -> Iterator[List[Any]]:
    sources = {
        "`chapman`": result["diagnoses"]["rhythms"],
        "resting ECGs": result["diagnoses"]["findings"],
        "MIT-BIH": result["mitdb"]["names"],
        "`cudb`": {"vf": result["cudb"]["vf"]},
    }
    for name in (*RHYTHMS, *FINDINGS):
        scored = {on: x[name] for on, x in sources.items() if name in x and x[name]["patients"]}
        for on, row in scored.items():
            figures = (_figure(row[x], 2) for x in ("sensitivity", "precision"))
            yield [f"`{name}`", on, row["patients"], *figures]
        if not scored:
            yield [f"`{name}`", "only simulation", 0, "", ""]


def _holter(name: str, row: Result) -> List[Any]:
    return [name, *_errors(*row[AF_OR_FLUTTER]), row["af_alarms"], *_beat_errors(row)]


def _beat_errors(row: Result) -> List[int]:
    return [count for kind in ("QRS", "V", "S") for count in _errors(*row[kind])]


def _errors(found: int, true: int, called: int) -> List[int]:
    return [true, true - found, called - found]


def _figure(figure: Sequence[float], digits: int = 3) -> str:
    if math.isnan(figure[0]):
        return "never called"
    return "{:.{0}f} ({:.{0}f} to {:.{0}f})".replace("{0}", str(digits)).format(*figure)


def _percent(figure: Sequence[float]) -> str:
    return "{:.1%} ({:.1%} to {:.1%})".format(*figure)


def _table(header: str, rows: Sequence[Sequence[Any]], alignment: str = "") -> str:
    titles = header.split("|")
    rule = "|".join(f"--{mark}" for mark in alignment or "-" + ":" * (len(titles) - 1))
    lines = [
        " | ".join(f"{cell:,}" if isinstance(cell, int) else cell for cell in row)
        for row in (titles, *rows)
    ]
    return "\n".join([f"| {lines[0]} |", f"|{rule}|", *(f"| {line} |" for line in lines[1:])])
