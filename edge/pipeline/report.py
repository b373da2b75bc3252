"""Turn one recording's results into files, without harm to any that the user has."""

import os
import tempfile
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Iterable, Iterator, List, NamedTuple, Optional

from edge import __version__
from edge.errors import EdgeError
from edge.outputs.report.document import page
from edge.outputs.report.exports import annotations_from_episodes, csv_from_episodes
from edge.outputs.report.results import Results

MAKER = f"ecg-edge {__version__}"
SHORTEST = 10  # seconds that a rhythm must last to be listed
# No report is wanted under a recording's name, and a WFDB record is more files than the one given.
_RECORDING_SUFFIXES = (".hea", ".dat", ".atr", ".mat", ".edf", ".bdf", ".npy")


class Targets(NamedTuple):
    """The files to write. Only with `force` may they replace others."""

    page: Path
    csv: Optional[Path] = None
    annotations: Optional[Path] = None
    force: bool = False

    def paths(self) -> List[Path]:
        """Those that are asked for."""
        return [path for path in (self.page, self.csv, self.annotations) if path is not None]


def check_targets(targets: Targets, recording: str) -> None:
    """Refuse now what would fail after a long analysis."""
    paths = targets.paths()
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise EdgeError("Two of --out, --csv and --annotations are one file. Give each its own.")
    if targets.page.suffix.lower() == ".pdf":
        raise EdgeError("The report is HTML. Name it .html, and print it to PDF from a browser.")
    for path in paths:
        with _writing(path):
            if os.path.lexists(path):
                _check_replaceable(path, recording, targets.force)
            path.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=str(path.parent)).close()


def write_report(
    results: Results, targets: Targets, shortest: float, annotate_beats: bool = False
) -> None:
    """Write the page, and the exports that are asked for. Each is whole or absent."""
    write_page(page(results, shortest, MAKER), targets)
    if targets.csv is not None:
        _publish(targets.csv, csv_from_episodes(results, shortest), targets.force)
    if targets.annotations is not None:
        annotations = annotations_from_episodes(results, shortest, annotate_beats)
        _publish(targets.annotations, annotations, targets.force)


def write_page(pieces: Iterable[str], targets: Targets) -> None:
    """Write the page alone."""
    _publish(targets.page, (piece.encode("utf-8") for piece in pieces), targets.force)


def _check_replaceable(path: Path, recording: str, force: bool) -> None:
    if not path.is_file():
        raise EdgeError(f"{path} is no ordinary file. Give the name of a file to write.")
    is_input = Path(recording).exists() and path.samefile(recording)
    if is_input or path.resolve().suffix.lower() in _RECORDING_SUFFIXES:
        raise EdgeError(f"{path} is a recording, so it is never replaced. Give another name.")
    if not force:
        raise _exists(path)


def _publish(path: Path, pieces: Iterable[bytes], force: bool) -> None:
    real = Path(os.path.realpath(path))  # a link stays a link
    draft = real.with_name(f".ecg-edge-{uuid.uuid4().hex}")
    is_claimed = False
    with _writing(path):
        try:
            with draft.open("xb") as file:
                file.writelines(pieces)
                file.flush()
                os.fsync(file.fileno())
            if not force:
                _claim(path)
                is_claimed = True
            draft.replace(real)
        finally:
            with suppress(FileNotFoundError):
                draft.unlink()
                if is_claimed:  # the name is taken by an empty file
                    real.unlink()


def _claim(path: Path) -> None:
    """Another program may have taken the name while the recording was read."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise _exists(path) from None


def _exists(path: Path) -> EdgeError:
    return EdgeError(f"{path} exists. Give another name, or replace it with --force.")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise EdgeError(
            f"Cannot write {path}: {error.strerror}. Choose a writable folder with free space."
        ) from error
