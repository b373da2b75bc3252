"""The episodes for other programs. Both formats are a promise: see docs/files.md."""

import csv
import io
import re
import tempfile
from pathlib import Path
from typing import Iterator, Sequence, Tuple
from urllib.parse import quote

import numpy as np

from edge.analysis.labels import AF, NORMAL, meaning_of
from edge.analysis.rhythms import RHYTHMS, SINUS
from edge.events import NO_BEATS
from edge.outputs.report.episodes import ALARM, RHYTHM, Episode, marked_runs, runs_of
from edge.outputs.report.results import UNREADABLE, Results
from edge.outputs.wording import printable

# The file's name comes first: only there do its quotes hold in a spreadsheet that splits at ";".
COLUMNS = (
    *("source", "kind", "label", "start", "end", "seconds"),
    *("heart_rate", "heart_rate_min", "heart_rate_max", "probability", "note"),
    *("rhythm", "findings", "rhythms"),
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
    NO_BEATS: "ASYS",
}
_GRAVE = ("vt", "vf")  # annotated for just the seconds that have them, however few
_LONGEST_NOTE = 250  # of the 255 bytes that WFDB allows

_Annotation = Tuple[float, str, str]  # the time, the symbol and the note


def csv_from_episodes(results: Results, episodes: Sequence[Episode]) -> bytes:
    """A row an episode, in UTF-8."""
    text = io.StringIO()
    text.write(",".join(COLUMNS) + "\r\n")
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    for episode in episodes:
        times = (episode.start, episode.end, episode.end - episode.start)
        rates = [round(float(rate), 1) for rate in episode.heart_rate or ()]
        writer.writerow(
            [
                *map(inert, (results.source, episode.kind, episode.label)),
                *(round(float(time), 3) for time in times),
                *(rates or ("", "", "")),
                "" if episode.probability is None else round(episode.probability, 2),
                inert(episode.note),
                episode.rhythm or "",
                " ".join(episode.findings),
                " ".join(episode.rhythms),
            ]
        )
    return text.getvalue().encode("utf-8")


def inert(text: str) -> str:
    """`text` as a cell that no spreadsheet takes for a formula."""
    text = printable(text)
    return text if re.match(r"[\w/.]|$", text) else f"'{text}"


def annotations_from_episodes(
    results: Results, episodes: Sequence[Episode], shortest: float, with_beats: bool
) -> bytes:
    """A WFDB annotation file that states its sampling rate. `shortest` found `episodes`."""
    import wfdb  # slow to import

    rate = results.start.rate
    last = round(results.summary.seconds * rate) - 1
    annotations = [*_rhythm_changes(results, episodes, shortest), *_alarm_marks(episodes)]
    if with_beats:
        beats = zip(results.beat_times, results.beat_labels)
        annotations += [(t, chr(code), "") for t, code in beats]
    # Readers take a comment on sample 0 for a definition, and drop it.
    placed = [
        (min(max(round(t * rate), int(symbol == '"')), last), symbol, note)
        for t, symbol, note in annotations
    ]
    samples, symbols, notes = zip(*sorted(placed, key=lambda annotation: annotation[0]))
    # wfdb takes only names of its own liking, so the user's is given afterwards.
    with tempfile.TemporaryDirectory() as folder:
        fields = {"symbol": list(symbols), "aux_note": list(notes), "fs": float(rate)}
        wfdb.wrann("episodes", "ann", np.array(samples, np.int64), write_dir=folder, **fields)
        return Path(folder, "episodes.ann").read_bytes()


def _rhythm_changes(
    results: Results, episodes: Sequence[Episode], shortest: float
) -> Iterator[_Annotation]:
    """The labels' episodes, and over them each named rhythm that lasts long enough."""
    notes = _notes_of_labels(results, episodes)
    _write_named_rhythms(notes, results, shortest)
    is_still = np.array([reason == NO_BEATS for reason in results.reasons])[results.seconds.reason]
    notes[is_still & (notes == _note(UNREADABLE))] = _note(NO_BEATS)
    return ((start, "+", notes[start]) for start, _ in runs_of(notes))


def _write_named_rhythms(notes: np.ndarray, results: Results, shortest: float) -> None:
    is_named = np.zeros(len(notes), bool)
    for name, marked in _named_rhythms(results):
        for start, end in marked_runs(marked):
            if end - start >= shortest or name in _GRAVE:
                notes[start:end], is_named[start:end] = _note(name), name not in _GRAVE
    # What the named rhythms leave of another note may be a sliver, through which they go on.
    kept = [_note(name) for name in (*_GRAVE, UNREADABLE)]
    for start, end in runs_of(notes)[1:]:
        if end - start < shortest and is_named[start - 1] and notes[start] not in kept:
            notes[start:end], is_named[start:end] = notes[start - 1], True


def _notes_of_labels(results: Results, episodes: Sequence[Episode]) -> np.ndarray:
    """One a second. A rhythm lasts until the next, so the time between episodes needs one too."""
    normal = results.means(NORMAL)
    notes = np.full(len(normal), "", object)
    for episode in episodes:
        if episode.kind == RHYTHM:
            notes[int(episode.start) : int(episode.end)] = _note(episode.label)
    for start, end in runs_of(notes):
        if not notes[start]:
            notes[start:end] = "(N" if normal[start:end].mean() > 0.5 else "(MIXED"
    return notes


def _named_rhythms(results: Results) -> Iterator[Tuple[str, np.ndarray]]:
    """Each with its seconds, the more specific later. To MIT-BIH, bigeminy is a rhythm too."""
    is_sinus = np.any([results.has(x) for x in RHYTHMS if RHYTHMS[x].kind == SINUS], axis=0)
    yield "sinus", is_sinus
    yield from ((name, results.has(name)) for name in RHYTHMS)
    yield from ((name, results.has(name) & is_sinus) for name in ("bigeminy", "trigeminy"))


def _note(rhythm: str) -> str:
    """Notes are ASCII. A name of which that would leave nothing is percent-encoded."""
    own = re.sub(r"[^A-Z0-9-]", "_", rhythm.upper())[:64]
    if not own.strip("_-"):
        own = quote(rhythm, safe="", errors="replace")[:_LONGEST_NOTE]
    return "(" + _RHYTHM_NOTES.get(AF if meaning_of(rhythm) == AF else rhythm, own)


def _alarm_marks(episodes: Sequence[Episode]) -> Iterator[_Annotation]:
    for episode in episodes:
        if episode.kind == ALARM:
            opening, closing = "[]" if episode.label == "vf" else '""'
            yield episode.start, opening, f"alarm {episode.label} start"
            yield episode.end, closing, f"alarm {episode.label} end"
