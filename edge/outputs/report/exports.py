"""The episodes for other programs. Both formats are a promise: see docs/report.md."""

import csv
import io
import re
import tempfile
from pathlib import Path
from typing import Iterator, Sequence, Tuple

import numpy as np

from edge.outputs.report.episodes import ALARM, RHYTHM, Episode
from edge.outputs.report.results import NORMAL_LABELS, UNREADABLE, Results
from edge.outputs.wording import printable

# The file's name comes first: only there do its quotes hold in a spreadsheet that splits at ";".
COLUMNS = (
    *("source", "kind", "label", "start", "end", "seconds"),
    *("heart_rate", "heart_rate_min", "heart_rate_max", "probability", "note"),
)
# PhysioNet's names, where it has one.
_RHYTHM_NOTES = {
    "af": "AFIB",
    "fine-af": "AFIB",
    "flutter": "AFL",
    "svt": "SVTA",
    "bigeminy": "B",
    "trigeminy": "T",
    "block-2": "BII",
    UNREADABLE: "NOISE",
}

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
            ]
        )
    return text.getvalue().encode("utf-8")


def inert(text: str) -> str:
    """`text` as a cell that no spreadsheet takes for a formula."""
    text = printable(text)
    return text if re.match(r"[\w/.]|$", text) else f"'{text}"


def annotations_from_episodes(results: Results, episodes: Sequence[Episode]) -> bytes:
    """A WFDB annotation file that states its sampling rate."""
    import wfdb  # slow to import

    rate = results.start.rate
    last = round(results.summary.seconds * rate) - 1
    annotations = [*_rhythm_changes(results, episodes), *_alarm_marks(episodes)]
    annotations += [(t, chr(code), "") for t, code in zip(results.beat_times, results.beat_labels)]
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


def _rhythm_changes(results: Results, episodes: Sequence[Episode]) -> Iterator[_Annotation]:
    """A rhythm lasts until the next, so the time between episodes needs a name too."""
    normal = results.is_any_of(*NORMAL_LABELS)

    def between(start: float, end: float) -> Iterator[_Annotation]:
        if start < end:
            yield start, "+", "(N" if normal[int(start) : int(end)].mean() > 0.5 else "(MIXED"

    reached = 0.0
    for episode in episodes:
        if episode.kind == RHYTHM:
            yield from between(reached, episode.start)
            own_name = re.sub(r"[^A-Z0-9-]", "_", episode.label.upper())[:64]
            yield episode.start, "+", f"({_RHYTHM_NOTES.get(episode.label, own_name)}"
            reached = episode.end
    yield from between(reached, len(normal))


def _alarm_marks(episodes: Sequence[Episode]) -> Iterator[_Annotation]:
    for episode in episodes:
        if episode.kind == ALARM:
            opening, closing = "[]" if episode.label == "vf" else '""'
            yield episode.start, opening, f"alarm {episode.label} start"
            yield episode.end, closing, f"alarm {episode.label} end"
