"""The live view of one stream: trace, rhythm, heart rate, the levels' votes and their fusion."""

import sys
import time
from collections import deque
from typing import Any, Callable, Deque, Dict, List, Optional, Tuple

import numpy as np
from rich.console import Console, Group, OverflowMethod, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from edge.analysis.alarms.table import ALARMS, URGENT_ALARMS
from edge.analysis.labels import meaning_of
from edge.errors import source_title
from edge.events import (
    NO_VF_ALARM,
    Alarm,
    Beat,
    Decision,
    Event,
    Gap,
    Probabilities,
    Samples,
    Start,
    Status,
    Summary,
)
from edge.outputs import wording
from edge.outputs.base import Output
from edge.outputs.bell import Bell
from edge.outputs.counts import BeatCounts
from edge.outputs.plain import PlainLines

_TRACE_SECONDS = 5
_TRACE_ROWS, _FEWEST_TRACE_ROWS = 7, 3
_FIXED_ROWS = 4  # the border, and the votes' header and fusion
_NOTICES = 2
_FRAME = 0.08  # seconds
_BAR_WIDTH = 6
_ALARM_STYLE = "bold reverse red"
_COLOURS = {"normal": "green", "af": "red", "other": "yellow", "noisy": "magenta"}

_BRAILLE = 0x2800
_DOT_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])


class LiveView(Output):
    """Redraws in place, and leaves its last picture and the summary behind.

    `tip` stands at the foot, until the address of the live page takes its place. No frame is drawn
    while the terminal `is_behind`.
    """

    def __init__(
        self,
        console: Optional[Console] = None,
        tip: str = "",
        bell: Optional[Bell] = None,
        is_behind: Callable[[], Any] = bool,
    ) -> None:
        self._bell, self._is_behind = bell, is_behind
        self._console = console or Console(highlight=False)
        self._unicode = self._console.encoding.startswith("utf")
        self._overflow: OverflowMethod = "ellipsis" if self._unicode else "crop"
        self._live = Live(
            console=self._console, auto_refresh=False, redirect_stderr=sys.stderr.isatty()
        )
        self._title = self._caveat = ""
        self._notices: Deque[str] = deque(maxlen=_NOTICES)
        self._tip = tip
        self._window: Optional[float] = None
        self._ringing: Dict[str, Alarm] = {}
        self._trace = np.full((1, 1), np.nan)
        self._leads: List[str] = []
        self._decision: Optional[Decision] = None
        self._labels: Deque[Optional[str]] = deque(maxlen=400)
        self._beats = BeatCounts()
        self._closing_lines = PlainLines(timeline=False)
        self._next_frame = 0.0

    def emit(self, source: str, event: Event) -> None:
        self._take(source, event)
        if not isinstance(event, (Samples, Beat)):
            self._next_frame = 0.0
        if isinstance(event, Summary):
            self._live.update(self._picture())
            self._live.stop()
            self._closing_lines.emit(source, event)
        elif time.monotonic() >= self._next_frame and not self._is_behind():
            self._live.update(self._picture(), refresh=True)
            self._next_frame = time.monotonic() + _FRAME

    def _take(self, source: str, event: Event) -> None:
        if isinstance(event, Start):
            self._title = f"{source_title(source)}: {wording.describe_start(event)}"
            self._trace = np.full((round(_TRACE_SECONDS * event.rate), len(event.channels)), np.nan)
            self._window, self._leads = event.window, event.leads
            self._live.start()
        elif isinstance(event, Samples):
            self._trace = np.concatenate((self._trace, event.values))[-len(self._trace) :]
        elif isinstance(event, Decision):
            self._decision = event
            self._labels.append(event.label)
        elif isinstance(event, Beat):
            self._beats.add(event)
        elif isinstance(event, Alarm):
            self._ringing.pop(event.name, None)
            if event.active:
                self._ringing[event.name] = event
            self._closing_lines.emit(source, event)
        elif isinstance(event, Status) and event.code == "web" and not event.warning:
            self._tip = event.message
        elif isinstance(event, Status) and event.code == NO_VF_ALARM:
            self._caveat = event.message
        elif isinstance(event, (Gap, Status)):
            self._notices.append(f"{wording.clock(event.t)}  {event.message}")

    def close(self) -> None:
        """Give the cursor back."""
        self._live.stop()

    def _picture(self) -> RenderableType:
        width = max(self._console.width - 4, 10)
        in_use = self._decision.leads if self._decision else range(len(self._leads) or 1)
        above = [self._headline(), *self._details(), *self._active_alarms()]
        if len(self._leads) > 1:
            above.append(self._text(wording.describe_leads(self._leads, in_use), "cyan"))
        below = [self._past(width)]
        if self._beats.total:
            below.append(self._text(self._beats.describe()))
        below += [self._text(line, "yellow") for line in (self._caveat, *self._notices) if line]
        if self._tip:
            below.append(self._text(self._tip, "dim"))
        rows = self._trace_rows([*above, *below], width)
        main = self._trace[:, in_use[0]]
        trace = Text("\n".join(draw_trace(main, width, rows, self._unicode)), "cyan")
        hint = self._bell.hint() if self._bell else ""
        return Panel(
            Group(*above, trace, self._votes(), *below),
            title=self._text(self._title),
            title_align="left",
            subtitle=f"{hint} Ctrl-C stops. Not a medical device.".strip(),
            subtitle_align="right",
        )

    def _trace_rows(self, lines: List[Text], width: int) -> int:
        """The trace gives way to the alarms, so that the picture fits the terminal."""
        taken = _FIXED_ROWS + (len(self._decision.votes) if self._decision else 0)
        taken += sum(1 if line.no_wrap else len(line.wrap(self._console, width)) for line in lines)
        return max(_FEWEST_TRACE_ROWS, min(_TRACE_ROWS, self._console.height - taken))

    def _text(self, text: str, style: str = "") -> Text:
        encoding = self._console.encoding
        return Text(wording.printable(text).encode(encoding, "replace").decode(encoding), style)

    def _headline(self) -> Text:
        decision = self._decision
        if decision is None:
            return Text("Waiting for the first second of signal", "dim")
        elapsed = Text(f"   {wording.clock(decision.t)}", "dim")
        name, style, detail = self._badge(decision)
        if decision.heart_rate is not None or (decision.label and not decision.reason):
            detail.append(wording.heart_rate(decision))
        words = self._text("".join(f"   {each}" for each in detail if each), "bold")
        return Text.assemble(self._text(f" {name} ", style), words, elapsed)

    def _badge(self, decision: Decision) -> Tuple[str, str, List[str]]:
        """The gravest thing that is known, its style, and the words that follow it."""
        title = wording.title_of(decision.rhythm or "")
        advice = wording.advice(decision.reason, self._ringing)
        urgent = [name for name in (*self._ringing, decision.rhythm) if name in URGENT_ALARMS]
        if urgent:
            name = next(name for name in URGENT_ALARMS if name in urgent)
            return name.upper(), _ALARM_STYLE, [title if decision.rhythm == name else advice]
        if decision.label is None:
            return wording.no_verdict(decision.reason), "reverse", []
        # An imported model is run for its own labels.
        name = decision.rhythm if decision.rhythm and not self._window else decision.label
        name = name if self._window else name.replace("-", " ")
        style = f"bold reverse {_colour_of(decision.label)}"
        return name.upper(), style, [title * (title != name), advice]

    def _details(self) -> List[Text]:
        """The line stays while it is empty, so that the trace does not jump."""
        if self._decision is None or self._decision.intervals is None:
            return []
        line = self._text(wording.describe_details(self._decision))
        line.no_wrap, line.overflow = True, self._overflow
        return [line]

    def _active_alarms(self) -> List[Text]:
        alarms = (self._ringing[name] for name in ALARMS if name in self._ringing)
        return [
            self._text(f" ALARM since {wording.clock(alarm.since)}: {alarm.message} ", _ALARM_STYLE)
            for alarm in alarms
        ]

    def _votes(self) -> RenderableType:
        decision = self._decision
        if decision is None or decision.probabilities is None:
            return Text()
        fused = decision.probabilities
        # A model may have more classes than a terminal has room for.
        leading = sorted(fused, key=fused.__getitem__, reverse=True)[:4]
        shown = [label for label in fused if label in leading]
        table = Table(box=None, pad_edge=False, header_style="dim")
        for title in ("" if self._window else "level", "reads", *shown):
            table.add_column(self._text(title), no_wrap=True, overflow=self._overflow)
        for level, vote in enumerate(decision.votes, 1):
            table.add_row(str(level), f"{2 ** (level - 1)} s", *(self._bar(vote, c) for c in shown))
        titles = ("window", f"{self._window:.3g} s") if self._window else ("fused", "")
        table.add_row(*titles, *(self._bar(fused, label) for label in shown), style="bold")
        return table

    def _bar(self, probabilities: Probabilities, label: str) -> Text:
        value = probabilities[label]
        filled = ("\u25a0" if self._unicode else "#") * round(value * _BAR_WIDTH)
        style = _colour_of(label) if value == max(probabilities.values()) else "dim"
        return Text(f"{value:4.0%} {filled:<{_BAR_WIDTH}}", style)

    def _past(self, width: int) -> Text:
        """One letter a second, so that a change of rhythm shows without colour too."""
        line = Text("past   ", "", no_wrap=True)
        for label in list(self._labels)[len(line) - width :]:
            letter = "~" if label == "noisy" else (label or ".")[0].upper()
            line.append(self._text(letter, _colour_of(label, "dim")))
        return line


def _colour_of(label: Optional[str], otherwise: str = "white") -> str:
    return _COLOURS.get(meaning_of(label) or label or "", otherwise)


def draw_trace(samples: np.ndarray, width: int, height: int, braille: bool) -> List[str]:
    """`height` rows of `width` characters, scaled to fit. Missing samples stay blank."""
    if not braille:
        return ["".join(row) for row in np.where(_dots(samples, width, height), "|", " ")]
    dots = _dots(samples, 2 * width, 4 * height).reshape(height, 4, width, 2)
    cells = (dots * _DOT_BITS[:, None, :]).sum(axis=(1, 3))
    return ["".join(chr(_BRAILLE + cell) if cell else " " for cell in row) for row in cells]


def _dots(samples: np.ndarray, columns: int, rows: int) -> np.ndarray:
    """Each column spans all that its samples reach, so that no narrow peak is lost."""
    present = np.isfinite(samples)
    if not present.any():
        return np.zeros((rows, columns), bool)
    low, high = samples[present].min(), samples[present].max()
    depth = (high - samples) / (high - low) if high > low else np.full(len(samples), 0.5)
    depth = np.round(depth * (rows - 1))
    starts = np.arange(columns) * len(samples) // columns
    # Reaching back by one sample joins each column to its neighbour.
    joined = np.stack((depth, np.concatenate((depth[:1], depth[:-1]))))
    top = np.fmin.reduceat(np.where(present, np.fmin(*joined), rows), starts)
    bottom = np.fmax.reduceat(np.where(present, np.fmax(*joined), -1), starts)
    row = np.arange(rows)[:, None]
    return (row >= top) & (row <= bottom)
