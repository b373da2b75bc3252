"""Where the current figures are kept, and in what form."""

import json
import re
from pathlib import Path
from typing import Any, Dict

from edge.atomic import write_atomically

RESULTS = Path(__file__).parent / "results"


def save_result(path: Path, result: Dict[str, Any]) -> None:
    """Write versioned JSON that reads well in a diff: four digits, and a list of numbers a line."""
    rounded = json.loads(json.dumps(result), parse_float=lambda text: float(f"{float(text):.4g}"))
    text = json.dumps({"schema": 1, **rounded}, indent=1)
    text = re.sub(r"\[[-+\d.,eNa\s]+\]", lambda match: json.dumps(json.loads(match.group())), text)
    write_atomically(path, f"{text}\n".encode("ascii"))
