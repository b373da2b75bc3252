"""The terminal's bell, which rings while an urgent alarm is on, and the key that pauses it."""

import math
import os
import select
import termios
import time
from contextlib import suppress
from typing import Any, Callable, List, Optional, Set, Tuple

from edge.analysis.alarms.table import URGENT_ALARMS
from edge.events import Alarm, Event, Start, Summary
from edge.outputs.base import Output
from edge.outputs.wording import clock

# All in seconds.
_PAUSE = 120.0
_BETWEEN_RINGS = 2.0
_BETWEEN_POLLS = 0.1
_LOCAL_FLAGS = 3  # their place in a terminal's settings


class Bell(Output):
    """P pauses the sound for two minutes, or resumes it. The start of any alarm ends the pause."""

    def __init__(
        self,
        terminal: Any,
        is_behind: Callable[[], Any] = bool,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._terminal, self._is_behind, self._now = terminal, is_behind, now
        self._urgent: Set[Tuple[str, str]] = set()
        self._paused_until = self._next_ring = self._next_poll = -math.inf
        self._settings: Optional[List[Any]] = None  # to restore

    def hint(self) -> str:
        """What the key does now. It is empty while no urgent alarm is on."""
        left = self._paused_until - self._now()
        if not self._urgent:
            return ""
        return f"Sound paused for {clock(left)}. P resumes." if left > 0 else "P pauses the sound."

    def emit(self, source: str, event: Event) -> None:
        now = self._now()
        if now >= self._next_poll or isinstance(event, (Alarm, Start)):
            self._next_poll = now + _BETWEEN_POLLS
            if self._typed().lower().count(b"p") % 2:
                self._paused_until = now + _PAUSE if now >= self._paused_until else -math.inf
        if isinstance(event, Alarm):
            if event.active:
                self._paused_until = self._next_ring = -math.inf
            if event.name in URGENT_ALARMS:
                (self._urgent.add if event.active else self._urgent.discard)((source, event.name))
        elif isinstance(event, Summary):
            self._urgent = {each for each in self._urgent if each[0] != source}
        is_due = self._urgent and now >= max(self._next_ring, self._paused_until)
        if is_due and (self._next_ring < 0 or not self._is_behind()):
            self._next_ring = now + _BETWEEN_RINGS
            self._terminal.write("\a")

    def close(self) -> None:
        """Give the terminal its line editing and its echo back."""
        with suppress(OSError, termios.error):
            if self._settings is not None and self._is_in_foreground():
                termios.tcsetattr(self._terminal, termios.TCSANOW, self._settings)

    def _typed(self) -> bytes:
        """The keys since the last call. The mode is checked each time, as Ctrl-Z resets it."""
        with suppress(OSError, termios.error):
            if not self._is_in_foreground():  # the kernel would stop the monitor
                return b""
            settings = termios.tcgetattr(self._terminal)
            if settings[_LOCAL_FLAGS] & termios.ICANON:
                self._settings = list(settings)
                settings[_LOCAL_FLAGS] &= ~(termios.ICANON | termios.ECHO)
                keys = settings[-1] = list(settings[-1])
                keys[termios.VMIN] = keys[termios.VTIME] = 0  # a read never waits
                termios.tcsetattr(self._terminal, termios.TCSANOW, settings)
            if select.select([self._terminal], [], [], 0)[0]:
                return os.read(self._terminal.fileno(), 256)
        return b""

    def _is_in_foreground(self) -> bool:
        try:
            return os.tcgetpgrp(self._terminal.fileno()) == os.getpgrp()
        except OSError:  # it is not the controlling terminal, so it has no job control
            return True
