"""Work on an untrusted graph in a process of its own, with limits to its time and its memory.

A few bytes of ONNX can ask for a loop without end or a tensor of terabytes, or crash the parser.
"""

import multiprocessing
import os
import resource
import signal
from contextlib import suppress
from pathlib import Path
from typing import Any, Callable, TypeVar

from edge.errors import EdgeError

MOST_SECONDS = 120  # of processor time
MOST_BYTES = 6 << 30  # beyond what the process has already

Result = TypeVar("Result")


def confined(work: Callable[[], Result], path: Path) -> Result:
    """The result of `work` on the file `path`. Whatever goes wrong is raised as an EdgeError."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_serve, args=(work, path, sender), daemon=True)
    child.start()
    sender.close()
    try:
        with receiver:
            outcome = receiver.recv()
    except EOFError:
        child.join()
        is_endless = child.exitcode == -signal.SIGXCPU
        cause = f"runs for over {MOST_SECONDS} s" if is_endless else "crashes the ONNX libraries"
        outcome = _refusal(path, f"it {cause}")
    finally:
        child.terminate()
        child.join()
    if isinstance(outcome, EdgeError):
        raise outcome
    return outcome


def _refusal(path: Path, cause: str) -> EdgeError:
    return EdgeError(
        f"Cannot import {path}: {' '.join(cause.split()):.400}. Copy or export it again."
    )


def _serve(work: Callable[[], Any], path: Path, sender: Any) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # ONNX Runtime logs each error that it raises
    _limit(resource.RLIMIT_CORE, 0)
    _limit(resource.RLIMIT_CPU, MOST_SECONDS)
    with suppress(OSError):  # only Linux has this file
        pages = int(Path("/proc/self/statm").read_text("ascii").split()[0])
        _limit(resource.RLIMIT_AS, pages * resource.getpagesize() + MOST_BYTES)
    try:
        outcome = work()
    except EdgeError as error:
        outcome = error
    except OSError as error:
        outcome = EdgeError(f"Cannot read {error.filename or path}: {error.strerror}.")
    except MemoryError:
        outcome = _refusal(path, f"it needs over {MOST_BYTES >> 30} GiB of memory")
    except ValueError as error:
        outcome = _refusal(path, str(error))
    except Exception as error:  # a damaged graph can break any assumption
        outcome = _refusal(path, f"it is damaged ({type(error).__name__}: {error})")
    sender.send(outcome)


def _limit(kind: int, most: int) -> None:
    soft, hard = resource.getrlimit(kind)
    resource.setrlimit(kind, (most if soft == resource.RLIM_INFINITY else min(most, soft), hard))
