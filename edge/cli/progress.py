"""Progress of a long job, on standard error: bars on a terminal, a line now and then in a log."""

import sys
import time
from typing import Any, Dict, Iterator, Sequence, TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeRemainingColumn

from edge.cli.common import tell
from edge.outputs.wording import printable

_LOG_INTERVAL = 30.0  # seconds

Item = TypeVar("Item")


class StageProgress:
    """One bar per named stage."""

    def __init__(self) -> None:
        self._on_terminal = sys.stderr.isatty()
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.completed:,}/{task.total:,}"),
            TimeRemainingColumn(),
            TextColumn("{task.fields[note]}", markup=False),
            console=Console(stderr=True),
            redirect_stdout=False,
        )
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
            tell(f"{stage}: {done:,}/{total:,} {note}".rstrip())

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
