"""Work on an untrusted graph in a process of its own, with limits to its time and its memory.

A few bytes of ONNX can ask for a loop without end or a tensor of terabytes, or crash the parser.
"""

from pathlib import Path
from typing import Callable, TypeVar

from edge.confinement import Crashed, in_own_process
from edge.errors import EdgeError

MOST_SECONDS = 120  # of processor time
MOST_BYTES = 6 << 30  # beyond what the process has already

Result = TypeVar("Result")


def confined(work: Callable[[], Result], path: Path) -> Result:
    """The result of `work` on the file `path`. Whatever goes wrong is raised as an EdgeError."""
    try:
        return in_own_process(lambda: _explained(work, path), MOST_SECONDS, MOST_BYTES)
    except Crashed as crash:
        endless = f"runs for over {MOST_SECONDS} s"
        cause = endless if crash.is_endless else "crashes the ONNX libraries"
        raise _refusal(path, f"it {cause}") from None


def _refusal(path: Path, cause: str) -> EdgeError:
    return EdgeError(
        f"Cannot import {path}: {' '.join(cause.split()):.400}. Copy or export it again."
    )


def _explained(work: Callable[[], Result], path: Path) -> Result:
    try:
        return work()
    except EdgeError:
        raise
    except OSError as error:
        raise EdgeError(f"Cannot read {error.filename or path}: {error.strerror}.") from None
    except MemoryError:
        cause = f"it needs over {MOST_BYTES >> 30} GiB of memory"
    except ValueError as error:
        cause = str(error)
    except Exception as error:  # a damaged graph can break any assumption
        cause = f"it is damaged ({type(error).__name__}: {error})"
    raise _refusal(path, cause)
