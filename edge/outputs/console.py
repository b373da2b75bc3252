"""Standard output and standard error of a live run, which never hold the monitor up."""

import io
import select
import sys
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any, Callable, Iterator, Optional, Tuple

from edge.events import Event, Status
from edge.outputs.base import Output
from edge.outputs.bell import Bell
from edge.outputs.json_lines import JsonLines, json_line
from edge.outputs.plain import ChangeLog, PlainLines, write_notice
from edge.outputs.queues import LossyQueue, Worker
from edge.outputs.wording import write_line

_RETRY = 1.0  # seconds
# How long a reader that takes nothing is waited for, at the end of a run.
STDOUT_PATIENCE, _STDERR_PATIENCE = 5.0, 1.0


class QueuedStream(io.TextIOBase):
    """A text stream whose writes never block or fail. Each is one item, which `about` ranks.

    A write that fails is tried again and again, since a full disk may be cleared.
    """

    def __init__(self, file: Any, status_line: Callable[[str, Status], str]) -> None:
        self.error: Optional[OSError] = None  # while writing fails
        self.about: Tuple[str, Optional[Event]] = ("", None)
        self._file = file
        # A thread that blocked in the buffered layer would keep its lock, and Python from ending.
        self._raw = getattr(file.buffer, "raw", file.buffer)
        self._queue = LossyQueue(status_line)
        self._unwritten = b""
        self._worker = Worker("console", self._write_all, _RETRY)

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return self._file.encoding

    def isatty(self) -> bool:
        return self._file.isatty()

    def fileno(self) -> int:
        return self._file.fileno()

    def write(self, text: str) -> int:
        if text:
            self._queue.put(text, *self.about)
            self._worker.wake()
        return len(text)

    def waiting(self) -> int:
        """How many writes the reader has yet to take."""
        return len(self._queue) + bool(self._unwritten)

    def finish(self, patience: float) -> None:
        """Wait for as long as the reader takes something every `patience` seconds."""
        self._worker.close(patience, self.waiting)

    def _write_all(self) -> None:
        while self.waiting():
            if not self._unwritten:
                text = self._queue.get() or ""
                self._unwritten = text.encode(self.encoding, "backslashreplace")
            try:
                written = self._raw.write(self._unwritten)
            except OSError as error:
                self.error = error
                return
            if written is None:  # another program has made the descriptor non-blocking
                select.select([], [self._raw], [], _RETRY)
            self.error, self._unwritten = None, self._unwritten[written or 0 :]


class _Console(Output):
    """Runs a view that prints to `stdout`, and raises while that stream fails."""

    def __init__(self, view: Output, stdout: QueuedStream, bell: Optional[Bell]) -> None:
        self._view, self._stdout, self._bell = view, stdout, bell

    def emit(self, source: str, event: Event) -> None:
        if self._bell is not None:
            self._bell.emit(source, event)
        prints_lines = isinstance(self._view, (JsonLines, PlainLines))
        # A frame of the live view erases the one before, so none that is drawn may be dropped.
        self._stdout.about = (source, event if prints_lines else None)
        self._view.emit(source, event)
        self._stdout.about = ("", None)
        error = self._stdout.error
        if error is not None:
            if isinstance(self._view, JsonLines):
                write_notice(source, event)
            raise OSError(error.errno, error.strerror, "standard output")


@contextmanager
def open_console(form: str = "auto", streams: int = 1, tip: str = "") -> Iterator[Output]:
    """The view of a live run. While it is open, nothing that is printed can block or fail.

    `form` is "json", "decisions", "changes" or "auto", which gives one stream on a terminal the
    live view, with `tip` at its foot.
    """
    stdout = QueuedStream(sys.stdout, json_line if form == "json" else _warning_line)
    stderr = QueuedStream(sys.stderr, _warning_line)
    stderr.about = ("", Status(0.0, "", ""))
    with ExitStack() as stack:
        stack.callback(stderr.finish, _STDERR_PATIENCE)
        stack.enter_context(redirect_stderr(stderr))
        stack.callback(_finish, stdout)
        stack.enter_context(redirect_stdout(stdout))
        bell = None
        if form == "auto" and stdout.isatty():
            bell = stack.enter_context(Bell(stdout, stdout.waiting))
        view: Output
        if form == "json":
            view = JsonLines()
        elif form == "changes":
            view = ChangeLog()
        elif bell is None or streams > 1:
            view = PlainLines(name_sources=streams > 1)
        else:
            from edge.outputs.terminal import LiveView  # rich is slow to import

            view = LiveView(tip=tip, bell=bell, is_behind=stdout.waiting)
        yield _Console(stack.enter_context(view), stdout, bell)


def _warning_line(source: str, status: Status) -> str:
    return f"Warning: {status.message}\n"


def _finish(stdout: QueuedStream) -> None:
    stdout.finish(STDOUT_PATIENCE)
    if stdout.waiting() and not isinstance(stdout.error, BrokenPipeError):
        cause = stdout.error.strerror if stdout.error else "nothing reads it"
        write_line(f"Warning: the end of standard output is lost: {cause}.", sys.stderr)
