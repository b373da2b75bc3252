"""A training run: what decides its result, and the folder that it resumes from."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable, Generic, Iterator, Optional, Sequence, TypeVar

from edge.atomic import write_atomically
from edge.errors import EdgeError
from edge.models.store import MANIFEST

Report = Callable[[str, int, int, str], None]  # the stage, how much of it is done, of what, a note
Item = TypeVar("Item")
OwnRecipe = TypeVar("OwnRecipe", covariant=True)


@dataclass(frozen=True)
class Run(Generic[OwnRecipe]):
    """What decides the result of training."""

    data: Path
    recipe: OwnRecipe
    seed: int = 0
    rate: Optional[float] = None  # for files that do not state their own


def claim(out: Path, run: Run[Any], listing: Any) -> Path:
    """Return the folder for checkpoints, unless `out` holds the work of some other run."""
    identity = hashlib.sha256(ascii((run.recipe, run.seed, run.rate, listing)).encode()).hexdigest()
    marker = out / "checkpoints" / "run.sha256"
    if marker.is_file() and marker.read_bytes() == identity.encode():
        return marker.parent
    if (out / MANIFEST).exists() or any(marker.parent.glob("*.pt")):
        raise EdgeError(
            f"{out} holds a model or checkpoints from other data or settings. Choose another --out."
        )
    write_atomically(marker, identity.encode())
    return marker.parent


def reported(items: Sequence[Item], stage: str, report: Report) -> Iterator[Item]:
    """Yield the items, and report each as done."""
    for done, item in enumerate(items, 1):
        yield item
        report(stage, done, len(items), "")


def step_reporter(stage: str, steps: int, report: Report) -> Callable[[int, float], None]:
    """An `on_step` that shows progress."""
    return lambda done, loss: report(stage, done, steps, f"loss {loss:.3f}")


def description_of(run: Run[Any], records: int) -> str:
    """The description in a new model's manifest."""
    return f"Trained on {records:,} records of {run.data.absolute().name}"
