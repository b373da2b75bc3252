"""A result of `bench`, and its versioned JSON."""

import json
import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Dict, List, Optional, Tuple

from edge.bench.published import COLUMNS
from edge.errors import EdgeError
from edge.sources.files.decoding import read_lines

SCHEMA = 1


@dataclass(frozen=True)
class Measurement:
    """Milliseconds per decision in the section "live", and per sample in the others."""

    section: str
    backend: str
    precision: str
    p50: float
    p90: Optional[float]
    p99: Optional[float]
    runs: int
    level: Optional[int] = None
    batch: Optional[int] = None
    stage: Optional[str] = None

    @property
    def contender(self) -> str:
        """The back end and its precision."""
        return f"{self.backend} {self.precision}"

    @property
    def place(self) -> Tuple[str, str]:
        """What was timed, and on what: the same in any run."""
        what = (self.stage or f"level {self.level}") + f", batch {self.batch}" * bool(self.batch)
        return f"{self.section}: {what}", self.contender


@dataclass(frozen=True)
class Result:
    """One run. `not_measured` says why for each thing that this machine could not measure."""

    model: str
    fingerprint: str
    papers_networks: bool  # whether the times can be set against the published ones
    machine: Dict[str, Any]
    measurements: List[Measurement]
    energy: List[Dict[str, Any]]
    not_measured: Dict[str, str]
    capacity: List[Dict[str, Any]] = field(default_factory=list)

    def section(self, name: str) -> List[Measurement]:
        """The measurements of one section, in the order taken."""
        return [each for each in self.measurements if each.section == name]


def json_from_result(result: Result) -> str:
    """One line, with the published columns for programs that want them."""
    fields = json.loads(json.dumps(asdict(result)), parse_float=lambda x: float(f"{float(x):.4g}"))
    head = {"type": "bench", "source": result.model, "schema": SCHEMA}
    return json.dumps({**head, **fields, "published": [each._asdict() for each in COLUMNS]})


def load_result(path: Path) -> Result:
    """Read what `json_from_result` wrote."""
    try:
        fields = json.loads("".join(read_lines(path)))
        if fields["type"] == "bench" and fields["schema"] != SCHEMA:
            raise EdgeError(f"{path} has schema {fields['schema']!r}. Upgrade ecg-edge to read it.")
        fields["measurements"] = [Measurement(**each) for each in fields["measurements"]]
        fields.setdefault("capacity", [])
        result = Result(*(fields[name] for name in Result.__annotations__))
        times = [each.p50 for each in result.measurements]
        if not isinstance(result.machine, dict) or not all(0 <= ms < math.inf for ms in times):
            raise ValueError("a value is wrong")
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise EdgeError(
            f"{path} is not a result of bench. Make one with: ecg-edge bench --json > FILE"
        ) from error
    return result
