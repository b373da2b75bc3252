"""Progress of a long job, on standard error: bars on a terminal, a line now and then in a log."""

import sys
import time
from typing import TYPE_CHECKING, Any, Callable, Dict, Iterator, Optional, Sequence, TypeVar

from edge.events import Beat, Decision, Event, Samples, Start
from edge.outputs.base import Output
from edge.outputs.wording import clock, printable, write_line

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_LOG_INTERVAL = 30.0  # seconds
_SECONDS_WITHOUT_BAR = 900  # of signal: a recording this short is done before a bar could be read
_REDRAW_INTERVAL = 0.1  # seconds

Item = TypeVar("Item")


def _bars(count: str, **options: Any) -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn(count),
        TimeRemainingColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        console=Console(stderr=True),
        redirect_stdout=False,
        **options,
    )


class StageProgress:
    """One bar per named stage."""

    def __init__(self) -> None:
        self._on_terminal = sys.stderr.isatty()
        self._bars = _bars("{task.completed:,}/{task.total:,}")
        self._tasks: Dict[str, TaskID] = {}
        self._next_line = time.monotonic() + _LOG_INTERVAL

    def report(self, stage: str, done: int, total: int, note: str = "") -> None:
        """Show that `done` of the stage's `total` steps are done."""
        if self._on_terminal:
            if stage not in self._tasks:
                self._tasks[stage] = self._bars.add_task(printable(stage), total=total, note=note)
            self._bars.update(self._tasks[stage], completed=done, note=note)
        elif done == total or time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + _LOG_INTERVAL
            write_line(f"{stage}: {done:,}/{total:,} {note}".rstrip(), sys.stderr)

    def track(self, stage: str, items: Sequence[Item]) -> Iterator[Item]:
        """Yield `items`, counting each as a step."""
        for done, item in enumerate(items, 1):
            yield item
            self.report(stage, done, len(items))

    def __enter__(self) -> "StageProgress":
        if self._on_terminal:
            self._bars.start()
        return self

    def __exit__(self, *exception: Any) -> None:
        if self._on_terminal:
            self._bars.stop()


class ReadingProgress(Output):
    """Passes recordings' events on, with a bar on a terminal that makes way for each line.

    `share_read` gives None for a pipe, whose bar shows only the signal time.
    """

    def __init__(
        self, output: Output, share_read: Callable[[], Optional[float]], timeline: bool
    ) -> None:
        self._output, self.wants_decisions = output, output.wants_decisions
        self._share_read = share_read
        # A timeline on the terminal is its own progress.
        self._wanted = sys.stderr.isatty() and not (timeline and sys.stdout.isatty())
        self._bar: Optional[Progress] = None
        self._next_redraw = 0.0

    def emit(self, source: str, event: Event) -> None:
        if isinstance(event, Samples):
            if self._wanted and event.t >= _SECONDS_WITHOUT_BAR:
                self._draw(source, event.t)
        elif not isinstance(event, (Decision, Beat)):
            self.close()
        if isinstance(event, Start):
            self._bar = None
        self._output.emit(source, event)

    def emit_beats(self, source: str, beats: Sequence[Beat]) -> None:
        self._output.emit_beats(source, beats)

    def close(self) -> None:
        """Take the bar off the screen."""
        if self._bar is not None and self._bar.live.is_started:
            self._bar.stop()

    def _draw(self, source: str, t: float) -> None:
        if time.monotonic() < self._next_redraw:
            return
        self._next_redraw = time.monotonic() + _REDRAW_INTERVAL
        share = self._share_read()
        if self._bar is None:
            count = "" if share is None else "{task.percentage:3.0f}%"
            self._bar = _bars(count, transient=True, auto_refresh=False, redirect_stderr=False)
            total = None if share is None else 1
            self._bar.add_task(printable(source)[-30:], total=total, note="")
        self._bar.update(self._bar.task_ids[0], completed=share, note=f"{clock(t)} read")
        self._bar.start()
        self._bar.refresh()
