"""Parse an untrusted file in a process of its own, with limits to its time and its memory.

A few bytes can crash a library's parser, or ask it for a loop without end or for terabytes.
"""

import faulthandler
import multiprocessing
import os
import resource
import signal
from contextlib import suppress
from pathlib import Path
from typing import Any, Callable, TypeVar

from edge.errors import EdgeError

Result = TypeVar("Result")


class Crashed(Exception):
    """The process gave no result. `is_endless` says that it ran out of time."""

    def __init__(self, is_endless: bool) -> None:
        super().__init__()
        self.is_endless = is_endless


def in_own_process(work: Callable[[], Result], seconds: int, most_bytes: int) -> Result:
    """The result of `work`, or its EdgeError. Any other failure is raised as `Crashed`.

    It may take so much processor time, and so much memory beyond what this process has.
    """
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_serve, args=(work, seconds, most_bytes, sender), daemon=True)
    child.start()
    sender.close()
    try:
        with receiver:
            outcome = receiver.recv()
    except EOFError:
        child.join()
        raise Crashed(child.exitcode == -signal.SIGXCPU) from None
    finally:
        if child.pid and child.is_alive():
            os.kill(child.pid, signal.SIGKILL)  # it has this process's handler of SIGTERM
        child.join()
    if isinstance(outcome, EdgeError):
        raise outcome
    return outcome


def _serve(work: Callable[[], Any], seconds: int, most_bytes: int, sender: Any) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # libraries log the errors that they raise
    faulthandler.disable()
    _limit(resource.RLIMIT_CORE, 0)
    _limit(resource.RLIMIT_CPU, seconds)
    with suppress(OSError):  # only Linux has this file
        pages = int(Path("/proc/self/statm").read_text("ascii").split()[0])
        _limit(resource.RLIMIT_AS, pages * resource.getpagesize() + most_bytes)
    try:
        sender.send(work())
    except EdgeError as error:
        sender.send(error)


def _limit(kind: int, most: int) -> None:
    soft, hard = resource.getrlimit(kind)
    resource.setrlimit(kind, (most if soft == resource.RLIM_INFINITY else min(most, soft), hard))
