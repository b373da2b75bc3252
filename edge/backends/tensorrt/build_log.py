"""The log of a build: its steps, and every warning and error that TensorRT gave."""

import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Callable, Iterator, List, Optional

from edge.atomic import write_atomically
from edge.backends.tensorrt.api import listening
from edge.backends.tensorrt.cache import EngineKey, log_path
from edge.errors import EdgeError


class BuildLog:
    """Written at each line, so that it outlives a crash. `echo` hears every line too."""

    def __init__(self, key: EngineKey, echo: Optional[Callable[[str], None]] = None) -> None:
        self.path: Path = log_path(key)
        self.warnings = 0
        self._echo = echo
        self._began = time.monotonic()
        self._lines: List[str] = []

    def write(self, line: str) -> None:
        """Add a line. A log that cannot be written stops no build."""
        self._lines.append(f"{time.monotonic() - self._began:7.1f} s  {line}\n")
        if self._echo:
            self._echo(line)
        with suppress(EdgeError):
            write_atomically(self.path, "".join(self._lines).encode("utf-8", "replace"))

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Take down TensorRT's messages meanwhile, and any error. That is told where the log is."""
        try:
            with listening(self._hear):
                yield
        except EdgeError as error:
            self.write(f"Failed: {error}")
            if self.path.is_file():
                error.args = (f"{error} The build's log is {self.path}",)
            raise

    def _hear(self, severity: str, message: str) -> None:
        self.warnings += 1
        self.write(f"TensorRT {severity}: {message}")
