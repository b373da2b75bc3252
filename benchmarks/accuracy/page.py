"""The accuracy page, from the saved result alone."""

from pathlib import Path
from typing import Any, Dict, Iterator, List, Sequence

from benchmarks.accuracy.records import CLEAN

PAGE = Path(__file__).parents[2] / "docs" / "accuracy.md"

_TEXT = """\
# Accuracy

`python -m benchmarks.accuracy DATA` makes this page. It plays each recording through the run loop
of `monitor`, with the `{model}` model on the {backend} back end. Brackets hold 95% intervals, from
2,000 bootstrap draws of whole records. The [model's card](../edge/models/shipped/{model}/CARD.md)
says where it fails, and credits the data.

No weight or threshold was fitted on these recordings. They are not quite unseen, though: three
earlier scorings showed which kinds of failure to work on. Those were frequent ectopic beats,
clipped or slow VF, a stream's first seconds and last beats, and slow wide beats taken for VF. The
remedies were made and judged on training data. The last came from viewing `cudb`'s false alarms,
and halved the ringing outside episodes there. So expect new recordings to score lower.

{targets}

The published figures are for other records or other rules, so they set a scale and no ranking: the
challenge's hidden set, offline QRS detection, and VF by short windows.

## CinC 2017

The {records:,} TEST records, one label each. The mean F1 is over normal, AF and other.

{devices}

The noise is one of `nstdb`'s three kinds, from its second half, at a ratio of variances over the
whole record. The board has a band of 0.5 to 40 Hz, and clips at 1.5 mV either way.

{classes}

A label's probability differs from the share of such labels that are right by {calibration:.3f} on
average, over ten bins.

## MIT-BIH DS2

Lead MLII of 22 half-hour records, from their first second. AF is counted by the second, from the
live labels, so the delay at each change counts against it, and flutter that is called AF is false.
An arrest alarm is `vf` or `asystole`. It is true only after annotated VF, or 4 s with no annotated
beat.

{holters}

## Spells of AF

The `af` alarm at its limit of 30 s, for one simulated spell amid sinus rhythm.

{spells}

## Ventricular fibrillation

16 of the 35 records of `cudb`, with the `vf` alarm. The time outside episodes includes the seconds
that the alarm takes to end, ventricular tachycardia, and the artefact of resuscitation.

{arrests}

## Signal that is no ECG

Each hour is twelve streams of five minutes, so it includes twelve cold starts. The recorded kinds
are the second half of both `nstdb` leads, forwards and backwards.

{no_ecg}
"""


def page_text(result: Dict[str, Any]) -> str:
    """The Markdown."""
    cinc, spells = result["cinc"], result["spells"]
    return _TEXT.format(
        model=result["model"],
        backend=result["backend"],
        records=cinc["records"],
        calibration=cinc["calibration_error"],
        targets=_table("test|result|target|best published", list(_targets(result)), "-:--"),
        devices=_table(
            "signal|mean F1|labels changed",
            [
                [name, _figure(row["mean_f1"]), _percent(row["labels_changed"]) * (name != CLEAN)]
                for name, row in cinc["devices"].items()
            ],
        ),
        classes=_table(
            "true class|F1|called normal|af|other|noisy|no label",
            [
                [name, f"{row['f1']:.3f}", *counts]
                for (name, row), counts in zip(
                    cinc["clean"]["classes"].items(), cinc["clean"]["confusion"]
                )
            ],
        ),
        holters=_table(
            "record|AF, s|missed|false|beats|missed|false|arrest alarms|false",
            [_holter(name, row) for name, row in result["mitdb"]["records"].items()],
        ),
        spells=_table(
            "|".join(("spell, s", *spells["alarmed"])),
            [[f"alarmed, of {spells['people']} people", *spells["alarmed"].values()]],
        ),
        arrests=_table(
            "record|episodes|alarmed in 10 s|VF, s|ringing|other time, s|ringing",
            [[name, *row.values()] for name, row in result["cudb"]["records"].items()],
        ),
        no_ecg=_table(
            "kind|seconds|rhythm labels|`af`, `vf`, `brady` or `tachy` alarms",
            [[name, *row.values()] for name, row in result["no_ecg"].items()],
        ),
    )


def _targets(result: Dict[str, Any]) -> Iterator[List[str]]:
    def row(test: str, shown: Any, is_met: bool, target: str, published: str = "") -> List[str]:
        return [test, str(shown), target + ("" if is_met else ": **missed**"), published]

    def at_least(test: str, figure: List[float], least: float, published: str = "") -> List[str]:
        digits = 4 if least > 0.99 else 3
        return row(test, _figure(figure, digits), figure[0] >= least, str(least), published)

    devices, mitdb, cudb = result["cinc"]["devices"], result["mitdb"], result["cudb"]
    clean, *degraded = list(devices.items())[:3]
    yield at_least("CinC 2017 TEST, mean F1", clean[1]["mean_f1"], 0.84, "0.83")
    for name, scores in degraded:
        loss = clean[1]["mean_f1"][0] - scores["mean_f1"][0]
        yield row(f"F1 lost to {name}", f"{max(loss, 0):.3f}", loss <= 0.03, "0.03 at most")
    most = max(scores["labels_changed"][0] for scores in list(devices.values())[3:])
    yield row("labels changed by gain, polarity or rate", f"{most:.1%}", most <= 0.02, "2% at most")
    yield at_least("DS2, AF sensitivity", mitdb["af_sensitivity"], 0.95)
    yield at_least("DS2, AF precision", mitdb["af_precision"], 0.85)
    yield at_least("DS2, QRS sensitivity", mitdb["qrs_sensitivity"], 0.997, "0.999")
    yield at_least("DS2, QRS precision", mitdb["qrs_precision"], 0.997, "0.999")
    false = sum(each["false_alarms"] for each in mitdb["records"].values())
    yield row("DS2, false `vf` and `asystole` alarms", false, false <= 2, "2 at most")
    early, inside, outside = cudb["in_time"], cudb["ringing_inside"], cudb["ringing_outside"]
    yield row("`cudb`, VF episodes alarmed within 10 s", _percent(early), early[0] >= 0.9, "90%")
    yield row("`cudb`, time ringing inside them", _percent(inside), True, "", "96.6%")
    yield row(
        "`cudb`, time ringing outside", _percent(outside), outside[0] < 0.03, "under 3%", "1.2%"
    )
    hours = len(result["no_ecg"])
    for key in ("rhythm_labels", "alarms"):
        count = sum(each[key] for each in result["no_ecg"].values())
        yield row(f"{hours} hours of no ECG, {key.replace('_', ' ')}", count, not count, "none")
    change = result["change"]
    test = f"simulated change to AF, delay of the label in {change['people']} people"
    delay = "median {median:g} s, longest {longest} s".format_map
    yield row(test, delay(change), change["longest"] <= 20, "20 s")
    yield row("the same from AF to sinus rhythm", delay(result["change_back"]), True, "")


def _holter(name: str, row: Dict[str, int]) -> List[Any]:
    counts = [
        count
        for x in ("af", "beats")
        for count in (row[x], row[x] - row[f"{x}_found"], row[f"{x}_called"] - row[f"{x}_found"])
    ]
    return [name, *counts, row["arrest_alarms"], row["false_alarms"]]


def _figure(figure: Sequence[float], digits: int = 3) -> str:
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
