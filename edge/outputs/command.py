"""`--on-alarm`: run the user's command at each start and end of an alarm."""

import os
import shlex
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Sequence, Union

from edge.errors import EdgeError
from edge.events import Alarm, Event
from edge.outputs.base import Notify, Output
from edge.outputs.json_lines import json_line

TIME_LIMIT = 10.0  # seconds
_SIDE_BY_SIDE = 64  # so that commands that hang delay no later one


class AlarmCommand(Output):
    """Runs `command` with no shell, and with the alarm's JSON line on its standard input.

    The alarms of a `replay` come all at once, so its commands run one after another.
    """

    wants_decisions = False

    def __init__(
        self, command: Union[str, Sequence[str]], notify: Notify, replay: bool = False
    ) -> None:
        try:
            words = shlex.split(command) if isinstance(command, str) else list(map(str, command))
        except ValueError as error:
            raise EdgeError(f"--on-alarm is not understood: {error}. Check its quotes.") from None
        if not words or shutil.which(words[0]) is None:
            raise EdgeError(
                f"--on-alarm names no program that can be run: {''.join(words[:1])!r}. "
                "Give its path, and make it executable."
            )
        self._words, self._notify = words, notify
        self._more = {"replay": True} if replay else {}
        self._pool = ThreadPoolExecutor(1 if replay else _SIDE_BY_SIDE)

    def emit(self, source: str, event: Event) -> None:
        if isinstance(event, Alarm):
            self._pool.submit(self._run, event, json_line(source, event, **self._more))

    def close(self) -> None:
        """Wait for the commands, each within its time limit."""
        self._pool.shutdown()

    def _run(self, alarm: Alarm, line: str) -> None:
        try:
            status = self._status_of_run(line)
            fault = f"ended with status {status}" if status else ""
        except subprocess.TimeoutExpired:
            fault = f"ran for over {TIME_LIMIT:g} s, and was killed"
        except OSError as error:
            fault = f"could not start ({error.strerror})"
        if fault:
            change = f"the {'start' if alarm.active else 'end'} of {alarm.name}"
            self._notify("on-alarm", f"The --on-alarm command for {change} {fault}. Check it.")

    def _status_of_run(self, line: str) -> int:
        # It must not print among the JSON lines. In its own session it is spared Ctrl-C, and can
        # be killed with its children.
        with subprocess.Popen(
            self._words,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        ) as process:
            try:
                process.communicate(line.encode("ascii"), TIME_LIMIT)
            except subprocess.TimeoutExpired:
                with suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
                raise
        return process.returncode
