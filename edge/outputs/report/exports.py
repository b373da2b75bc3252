"""The episodes for other programs. Both formats are a promise: see docs/files.md."""

import csv
import heapq
import io
import math
import re
import tempfile
from bisect import bisect
from dataclasses import replace
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, Iterable, Iterator, List, Optional, Tuple
from urllib.parse import quote

import numpy as np

from edge.analysis.labels import NORMAL, meaning_of
from edge.analysis.rhythms import (
    ATRIAL_RUN,
    LONG_PAUSE,
    PATTERNS,
    RHYTHMS,
    SINUS_RHYTHMS,
    TACHYCARDIA,
    UNREADABLE,
    VENTRICULAR_RUN,
)
from edge.events import Episode
from edge.outputs.report.results import FINDING_BITS, HeartRate, Results, runs_of
from edge.outputs.wording import printable

# The file's name comes first: only there do its quotes hold in a spreadsheet that splits at ";".
COLUMNS = (
    *("source", "kind", "label", "start", "end", "seconds"),
    *("heart_rate", "heart_rate_min", "heart_rate_max", "probability", "note"),
    *("rhythm", "findings", "rhythms", "beats"),
)
# PhysioNet's names, where it has one.
_RHYTHM_NOTES = {
    "sinus": "N",
    "sinus-arrhythmia": "N",
    "sinus-bradycardia": "SBR",
    "af": "AFIB",
    "flutter": "AFL",
    "svt": "SVTA",
    "bigeminy": "B",
    "trigeminy": "T",
    "vt": "VT",
    "vf": "VF",
    "block-2": "BII",
    "block-3": "B3",
    "paced": "P",
    UNREADABLE: "NOISE",
    "pause": "ASYS",
    VENTRICULAR_RUN: "VT",
    ATRIAL_RUN: "SVTA",
    NORMAL: "N",
}
_GRAVE = ("vt", "vf")  # listed however brief
_LONGEST_NOTE = 250  # of the 255 bytes that WFDB allows
_PIECE, _END = 4096, b"\0\0"  # annotations that are written at once, and what ends their file

_Annotation = Tuple[float, str, str]  # the time, the symbol and the note


def csv_from_episodes(results: Results, shortest: float) -> Iterator[bytes]:
    """In UTF-8, a line for each alarm, pattern, and abnormal rhythm of `shortest` seconds."""
    rows = (_row(results, each) for each in results.summary.episodes if _lasts(each, shortest))
    alarms = (
        ["alarm", name, *_times(a, b), *_rates(results.rate_of(name, a, b)), "", words, *[""] * 4]
        for name, a, b, words in sorted(results.alarms, key=lambda alarm: alarm.start)
    )
    yield ",".join(COLUMNS).encode() + b"\r\n"
    for row in heapq.merge(filter(None, rows), alarms, key=lambda row: row[2]):
        line = io.StringIO()
        cells = [inert(x) if isinstance(x, str) else x for x in (results.source, *row)]
        csv.writer(line, quoting=csv.QUOTE_NONNUMERIC).writerow(cells)
        yield line.getvalue().encode("utf-8")


def _lasts(episode: Episode, shortest: float) -> bool:
    return episode.seconds >= shortest or episode.name in (*_GRAVE, *PATTERNS)


def _row(results: Results, episode: Episode) -> List[Any]:
    """Empty for a normal rhythm."""
    name, start, end = episode.name, episode.start, episode.end
    times = _times(start, end)
    if name in PATTERNS:
        rates = _rates(results.rate_of(name, start, end))
        return ["pattern", name, *times, *rates, "", "", "", "", "", episode.beats]
    seconds = results.seconds(int(start), end)
    labels, trend = seconds["label"], seconds["heart_rate"]
    if name == UNREADABLE:
        reason = results.reasons[np.bincount(seconds["reason"]).argmax()] or "noisy"
        return ["rhythm", name, *times, "", "", "", "", reason, "", "", "", ""]
    label = name if name in results.labels else "other"
    is_own = labels == results.labels.index(label) if label in results.labels else labels < 0
    is_plain = name in ("sinus", "sinus-arrhythmia") or meaning_of(name) == NORMAL
    if is_plain or (name in SINUS_RHYTHMS and is_own.mean() < 0.5):
        return []
    rate = results.rate_of(name, start, end)
    if rate is None and np.isfinite(trend).any() and name != "vf":  # no beat was labelled
        rate = HeartRate(np.nanmean(trend), np.nanmin(trend), np.nanmax(trend))
    probability = round(float(seconds["percent"][is_own].mean()) / 100, 2) if is_own.any() else ""
    found = np.bitwise_or.reduce(seconds["findings"])
    findings = " ".join(finding for finding, bit in FINDING_BITS.items() if found & bit)
    rhythm = name if results.summary.burden else ""
    named = (rhythm, findings, rhythm, episode.beats)
    return ["rhythm", label, *times, *_rates(rate, episode.heart_rate), probability, "", *named]


def _times(start: float, end: float) -> List[float]:
    return [round(float(time), 3) for time in (start, end, end - start)]


def _rates(rate: Optional[HeartRate], mean: Optional[float] = None) -> List[Any]:
    if rate is None:
        return ["", "", ""]
    mean = mean or rate.mean
    return [round(float(x), 1) for x in (mean, min(rate.lowest, mean), max(rate.highest, mean))]


def inert(text: str) -> str:
    """`text` as a cell that no spreadsheet takes for a formula."""
    text = printable(text)
    return text if re.match(r"[\w/.]|$", text) else f"'{text}"


def annotations_from_episodes(
    results: Results, shortest: float, with_beats: bool
) -> Iterator[bytes]:
    """A WFDB annotation file that states its sampling rate, in pieces."""
    import wfdb  # slow to import

    rate = results.start.rate
    last = round(results.summary.seconds * rate) - 1
    hours = (results.beats.between(*hour).tolist() for hour in results.hours() if with_beats)
    beats = ((t, code.decode(), "") for hour in hours for t, code in hour)
    alarms = sorted(_alarm_marks(results), key=itemgetter(0))

    def placed(annotations: Iterable[_Annotation]) -> Iterator[Tuple[int, str, str]]:
        # Readers take a comment on sample 0 for a definition, and drop it.
        for t, symbol, note in annotations:
            yield min(max(round(t * rate), int(symbol == '"')), last), symbol, note

    parts = map(placed, (_rhythm_changes(results, shortest), alarms, beats))
    merged, origin = heapq.merge(*parts, key=itemgetter(0)), 0
    # wfdb writes only whole files, but they hold steps in time, and so can be joined.
    with tempfile.TemporaryDirectory() as folder:
        for number, piece in enumerate(iter(lambda: list(islice(merged, _PIECE)), [])):
            samples, symbols, notes = map(list, zip(*piece))
            steps = np.maximum.accumulate(np.array([origin, *samples], np.int64))[1:] - origin
            fields = {"symbol": symbols, "aux_note": notes, "fs": None if number else float(rate)}
            wfdb.wrann("piece", "ann", steps, write_dir=folder, **fields)
            yield Path(folder, "piece.ann").read_bytes()[: -len(_END)]
            origin += steps[-1]
    yield _END


def _rhythm_changes(results: Results, shortest: float) -> Iterator[_Annotation]:
    """A note lasts until the next. So a sinus rhythm goes on through what is too brief to list."""
    episodes = results.summary.episodes
    every = [each for each in episodes if each.name not in PATTERNS]
    rhythms: List[Episode] = []
    for each in every:
        if _lasts(each, shortest) or (rhythms and not _is_sinus(rhythms[-1].name)):
            rhythms.append(each)
    rhythms = rhythms or every
    patterns = list(_prolonged([x for x in episodes if _is_annotated(x, shortest)], every))
    starts = [0.0, *(each.start for each in rhythms[1:])]
    edges = np.unique([*starts, *(t for each in patterns for t in (each.start, each.end))])
    under = np.array([each.name for each in rhythms] or [UNREADABLE], object)
    under = under[np.searchsorted(starts, edges, "right") - 1]
    notes = np.array([_note(name) for name in under], object)
    for each in patterns:
        span = slice(*np.searchsorted(edges, (each.start, each.end)))
        # To MIT-BIH, bigeminy is a rhythm too, unless the atria have another.
        within = SINUS_RHYTHMS if each.name in ("bigeminy", "trigeminy") else (*RHYTHMS, NORMAL)
        is_over = [
            (name in within and name != "vf") or each.name == "pause" for name in under[span]
        ]
        notes[span][is_over] = _note(each.name)
    changes = ((float(edges[at]), "+", notes[at]) for at, _ in runs_of(notes))
    return (each for each in changes if each[0] < math.inf)


def _prolonged(patterns: List[Episode], rhythms: List[Episode]) -> Iterator[Episode]:
    """Each up to the rhythm that follows. A last second before the signal ends shows none."""
    ends = [each.end for each in rhythms]
    for pattern in patterns:
        at = bisect(ends, pattern.end)
        following = rhythms[at : at + 2]
        is_cut_off = all(each.name == UNREADABLE for each in following[1:])
        if following and is_cut_off and following[0].end - pattern.end <= 1:
            del following[0]
        yield replace(pattern, end=max(pattern.end, following[0].start) if following else math.inf)


def _is_sinus(name: str) -> bool:
    return name in SINUS_RHYTHMS or meaning_of(name) == NORMAL


def _is_annotated(episode: Episode, shortest: float) -> bool:
    if episode.name in (VENTRICULAR_RUN, ATRIAL_RUN):
        return (episode.heart_rate or 0) > TACHYCARDIA
    least = LONG_PAUSE if episode.name == "pause" else shortest
    return episode.name in PATTERNS and episode.seconds >= least


def _note(rhythm: str) -> str:
    """Notes are ASCII. A name of which that would leave nothing is percent-encoded."""
    own = re.sub(r"[^A-Z0-9-]", "_", rhythm.upper())[:64]
    if not own.strip("_-"):
        own = quote(rhythm, safe="", errors="replace")[:_LONGEST_NOTE]
    return "(" + _RHYTHM_NOTES.get(meaning_of(rhythm) or rhythm, own)


def _alarm_marks(results: Results) -> Iterator[_Annotation]:
    for name, start, end, _ in results.alarms:
        opening, closing = "[]" if name == "vf" else '""'
        yield start, opening, f"alarm {name} start"
        yield end, closing, f"alarm {name} end"
