"""The words and the escaping that the report's parts share."""

import html
from typing import Optional

from edge.analysis.alarms.table import ALARMS
from edge.analysis.labels import meaning_of
from edge.outputs.report.rates import HeartRate
from edge.outputs.report.results import UNREADABLE
from edge.outputs.wording import printable

NOTHING = "&ndash;"
_NAMES = {
    **{name: kind.title for name, kind in ALARMS.items()},
    **{name: name.capitalize() for name in ("normal", "sinus", "other", UNREADABLE)},
}


def text(words: str) -> str:
    """`words` as HTML that shows them and does nothing."""
    return html.escape(printable(words))


def sentence(words: str) -> str:
    """As `text`, with a capital first."""
    return text(words[:1].upper() + words[1:])


def name_of(label: str) -> str:
    """A rhythm's or an alarm's name, as HTML. A class that is unknown here keeps its own."""
    return text(_NAMES.get(label, label))


def style_of(rhythm: str) -> str:
    """The class that gives a rhythm its colour."""
    if rhythm == "sinus-arrhythmia":
        return "normal"
    if rhythm in ("vt", "vf"):
        return "alarm"
    return meaning_of(rhythm) or (UNREADABLE if rhythm == UNREADABLE else "other")


def moment(t: float) -> str:
    """A time as h:mm:ss, since in a night's recording 5:30 would be read as hours."""
    minutes, second = divmod(int(t), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def duration(seconds: float) -> str:
    """A length of time in its two largest units."""
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minute} min"
    return f"{minute} min {second} s" if minute else f"{second} s"


def rate_range(rate: Optional[HeartRate]) -> str:
    """The mean heart rate, with the lowest and the highest."""
    return f"{rate.mean:.0f} bpm ({rate.lowest:.0f}&ndash;{rate.highest:.0f})" if rate else NOTHING


def percent(share: float) -> str:
    """A share, never rounded to all or nothing."""
    if 0 < share < 0.001:
        return "&lt;0.1%"
    return "&gt;99.9%" if 0.999 < share < 1 else f"{share:.1%}"
