"""What `build` measured of the GPU against the CPU, and which of them `auto` therefore takes."""

import math
from typing import Any, Dict, NamedTuple, Sequence


class Speed(NamedTuple):
    """The median milliseconds for one batch."""

    batch: int
    from_idle: bool  # after a second's rest, or else with no pause
    gpu_ms: float
    cpu_ms: float

    def __str__(self) -> str:
        gpu, cpu = (float(f"{ms:.3g}") for ms in (self.gpu_ms, self.cpu_ms))
        return f"{self.load}: {gpu:g} ms on the GPU, {cpu:g} ms on the CPU"

    @property
    def load(self) -> str:
        """What was timed, in words."""
        return f"batch {self.batch}, {'from idle' if self.from_idle else 'no pause'}"


class Speeds(NamedTuple):
    """One build against the fastest CPU back end, which `cpu` names, on all the cores."""

    cpu: str
    rows: Sequence[Speed]

    def deciding_row(self, streams: int) -> Speed:
        """Of the largest batch that `streams` can fill, the row in which the GPU did worst."""
        batch = max(row.batch for row in self.rows if row.batch <= streams)
        rows = (row for row in self.rows if row.batch == batch)
        return max(rows, key=lambda row: row.gpu_ms / row.cpu_ms)

    def gpu_wins(self, streams: int) -> bool:
        """Whether the GPU is the faster for so many streams."""
        row = self.deciding_row(streams)
        return row.gpu_ms < row.cpu_ms

    def conclusion(self) -> str:
        """Which is faster, in words."""
        batches = sorted({row.batch for row in self.rows})
        winners = ["GPU" if self.gpu_wins(batch) else "CPU" for batch in batches]
        changes = [
            f"the {winner} from {batch} streams on"
            for batch, before, winner in zip(batches[1:], winners, winners[1:])
            if winner != before
        ]
        return ", and ".join([f"the faster is the {winners[0]}", *changes])

    def entry(self) -> Dict[str, Any]:
        """As JSON holds it."""
        return {"cpu": self.cpu, "rows": [row._asdict() for row in self.rows]}


def speeds_from(entry: Any) -> Speeds:
    """Read `Speeds.entry`. Raises ValueError, KeyError or TypeError for anything else."""
    rows = [Speed(**row) for row in entry["rows"]]
    times = [ms for row in rows for ms in (row.gpu_ms, row.cpu_ms)]
    if min(row.batch for row in rows) != 1 or not all(0 < ms < math.inf for ms in times):
        raise ValueError("a timing is wrong")
    return Speeds(str(entry["cpu"]), rows)
