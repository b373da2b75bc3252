"""The words, the escaping and the parts that every report has."""

import html
from datetime import datetime, timedelta
from pathlib import Path
from typing import Iterable, List, Optional, Sequence, Union

from edge.analysis.labels import meaning_of
from edge.analysis.rhythms import SINUS_RHYTHMS, UNREADABLE, VENTRICULAR_RUN, duration
from edge.events import Channel, Event, Gap, Start, Status, Summary
from edge.outputs.wording import describe_start, printable

NOTHING = "&ndash;"
CLOSING = "</body></html>\n"
_CAUTION = (
    "<strong>Not a medical device.</strong> A model made every label here, and no person has "
    "checked them. Do not use this report to diagnose or to treat."
)
_MOST_NOTICES = 12
DAY = 86400


def text(words: str) -> str:
    """`words` as HTML that shows them and does nothing."""
    return html.escape(printable(words))


def sentence(words: str) -> str:
    """As `text`, with a capital first."""
    return text(words[:1].upper() + words[1:])


def style_of(name: str) -> str:
    """The class that gives an episode its colour."""
    if name in ("vt", "vf", "pause", VENTRICULAR_RUN):
        return "alarm"
    own = "normal" if name in SINUS_RHYTHMS else UNREADABLE if name == UNREADABLE else None
    return own or meaning_of(name) or "other"


def percent(share: Optional[float]) -> str:
    """A share, never rounded to all or nothing."""
    if share is None:
        return NOTHING
    if 0 < share < 0.001:
        return "&lt;0.1%"
    return "&gt;99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def elapsed(t: float) -> str:
    """A time as h:mm:ss, since in a night's recording 5:30 would be read as hours."""
    minutes, second = divmod(int(t), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


class Clock:
    """Gives a recording's times by the clock, if its start is known, and else from its start."""

    def __init__(self, start: Start, seconds: float) -> None:
        self.began, self.zone = start.clock, ""
        if start.utc:
            self.began, self.zone = datetime.strptime(start.utc[:19], "%Y-%m-%dT%H:%M:%S"), " UTC"
        began = self.began or datetime.min
        self.offset = 3600 * began.hour + 60 * began.minute + began.second  # from midnight
        self._has_days = seconds > DAY + 3600

    def __call__(self, t: float, with_seconds: bool = True) -> str:
        if self.began is None and not self._has_days:
            return elapsed(t) if with_seconds else elapsed(t)[:-3]
        moment = (self.began or datetime.min) + timedelta(seconds=int(t))
        day = f"day {(self.offset + int(t)) // DAY + 1}" if moment.year == 1 else f"{moment:%d %b}"
        return f"{day} " * self._has_days + f"{moment:%H:%M}" + f":{moment:%S}" * with_seconds

    def origin(self) -> str:
        """As in " from 2031-03-04 05:06:07", or empty. A time with no date lies in the year 1."""
        if self.began is None:
            return ""
        return f" from {self.began.isoformat(' ')[11 * (self.began.year == 1) :]}{self.zone}"


class Notices:
    """The first few gaps and statuses, and a count of the rest."""

    def __init__(self) -> None:
        self._kept: List[Union[Gap, Status]] = []
        self._left_out = 0

    def take(self, event: Event) -> None:
        """Other events are passed over."""
        if isinstance(event, (Gap, Status)):
            if len(self._kept) < _MOST_NOTICES:
                self._kept.append(event)
            else:
                self._left_out += 1

    def section(self, clock: Clock) -> str:
        """Empty if there are none."""
        lines = [f"{clock(each.t)}&ensp;{text(each.message)}" for each in self._kept]
        lines += [f"And {self._left_out:,} more."] * bool(self._left_out)
        items = "".join(f"<li>{line}</li>" for line in lines)
        return items and f'<h2>Notes</h2><ul class="note">{items}</ul>\n'


def opening(source: str, start: Start, summary: Summary, maker: str, own_style: str = "") -> str:
    """The page up to its results: what was read, by what, and the caution."""
    style = Path(__file__).with_name("report.css").read_text("utf-8") + own_style
    names = [name for name in start.leads if name != Channel.name]
    facts = [
        duration(int(summary.seconds)) + Clock(start, summary.seconds).origin(),
        f"lead{'s' * (len(names) > 1)} {', '.join(names)}" if names else "",
        describe_start(start),
        maker,
    ]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
        f"<title>ECG report: {text(source)}</title><style>{style}</style></head><body>\n"
        f"<header><p>ECG report</p><h1>{text(source)}</h1>"
        f"<p>{' &middot; '.join(text(fact) for fact in facts if fact)}</p></header>"
        f'<p class="caution">{_CAUTION}</p>\n'
    )


def table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The cells are HTML, and the first of each row is its title."""
    head = "".join(f"<th>{title}</th>" for title in titles)
    body = "".join(f"<tr><th>{name}<td>{'<td>'.join(cells)}</tr>" for name, *cells in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>\n"
