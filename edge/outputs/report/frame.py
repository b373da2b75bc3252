"""The parts that every report has."""

from pathlib import Path
from typing import Iterable, Sequence

from edge.events import Channel, Start, Summary
from edge.outputs import wording
from edge.outputs.report.markup import duration, moment, text
from edge.outputs.report.results import Notices

CLOSING = "</body></html>\n"
_CAUTION = (
    "<strong>Not a medical device.</strong> A model made every label here, and no person has "
    "checked them. Do not use this report to diagnose or to treat."
)


def opening(source: str, own_style: str = "") -> str:
    """The page up to its body."""
    style = Path(__file__).with_name("report.css").read_text("utf-8") + own_style
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
        f"<title>ECG report: {text(source)}</title><style>{style}</style></head><body>\n"
    )


def heading(source: str, start: Start, summary: Summary, maker: str) -> str:
    """What was read, by what, and the caution."""
    facts = [
        duration(int(summary.seconds)) + (f" from {start.utc}" if start.utc else ""),
        "" if start.leads[0] == Channel.name else f"lead {start.leads[0]}",
        wording.describe_start(start),
        maker,
    ]
    line = " &middot; ".join(text(fact) for fact in facts if fact)
    return (
        f"<header><p>ECG report</p><h1>{text(source)}</h1><p>{line}</p></header>"
        f'<p class="caution">{_CAUTION}</p>\n'
    )


def notices(found: Notices) -> str:
    """Their section, if there are any."""
    lines = [f"{moment(each.t)}&ensp;{text(each.message)}" for each in found.kept]
    if found.left_out:
        lines.append(f"And {found.left_out:,} more.")
    items = "".join(f"<li>{line}</li>" for line in lines)
    return items and f'<h2>Notes</h2><ul class="note">{items}</ul>\n'


def table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The cells are HTML, and the first of each row is its title."""
    head = "".join(f"<th>{title}</th>" for title in titles)
    body = "".join(f"<tr><th>{name}<td>{'<td>'.join(cells)}</tr>" for name, *cells in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>\n"
