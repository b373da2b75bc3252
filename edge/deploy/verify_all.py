"""Build, check and time everything that a GPU offers, and keep all of it in one file.

Each command runs in a process of its own, since TensorRT and the driver can crash. Builds go to a
cache that is thrown away, so nothing changes on the machine.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Callable, Dict, List, Optional, Sequence, Tuple

from edge import __version__
from edge.atomic import write_atomically
from edge.backends.choice import GPU_BACKENDS, backend_class
from edge.backends.cuda.platform import Gpu
from edge.errors import EdgeError

SCHEMA = 1
FILE_NAME = "ecg-edge-gpu.json"
_LONGEST_COMMAND = 2 * 3600  # seconds
_MOST_LINES = 400  # of one command's messages

Entry = Dict[str, Any]


def verify_all(
    models: Sequence[str],
    builds: Sequence[Tuple[str, str]],
    path: Path,
    problem: Optional[str] = None,
    on_run: Callable[[Entry], None] = lambda run: None,
) -> Entry:
    """Write the file, anew after each run. `builds` are back ends with their precisions.

    With a `problem`, only `doctor` is run.
    """
    report: Entry = {"type": "survey", "source": "gpu", "schema": SCHEMA, "version": __version__}
    report.update(finished=False, passed=False, problem=problem, doctor=None, runs=[])

    def save() -> None:
        write_atomically(path, (json.dumps(report, indent=1) + "\n").encode("ascii"))

    save()
    with tempfile.TemporaryDirectory() as scratch:
        report["doctor"] = _command(scratch, {}, "doctor")
        save()
        for model in () if problem else models:
            for backend, precision in builds:
                report["runs"].append(_run(scratch, model, backend, precision))
                save()
                on_run(report["runs"][-1])
    report["finished"] = True
    report["passed"] = bool(report["runs"]) and not any(run["fault"] for run in report["runs"])
    save()
    return report


def gpu_builds(gpu: Gpu, precision: Optional[str]) -> List[Tuple[str, str]]:
    """Each back end that is installed, with each of its precisions that the GPU is fast in."""
    precisions = [gpu.choose_precision(precision)] if precision else gpu.precisions
    kinds = (backend_class(name) for name in GPU_BACKENDS)
    return [
        (kind.name, each)
        for kind in kinds
        if not kind.needs_tensorrt or "tensorrt" in sys.modules or find_spec("tensorrt")
        for each in precisions
        if each in kind.precisions
    ]


def _run(scratch: str, model: str, backend: str, precision: str) -> Entry:
    cache = {"ECG_EDGE_CACHE": scratch}
    options = ("--model", model, "--backend", backend, "--precision", precision)
    build, bench = _command(scratch, cache, "build", "--verbose", *options), None
    if not build["fault"]:
        bench = _command(scratch, cache, "bench", "--quick", *options)
    fault = build["fault"] or (bench and bench["fault"])
    named = {"model": Path(model).name, "backend": backend, "precision": precision}
    return {**named, "fault": fault, "build": build, "bench": bench}


def _command(folder: str, settings: Dict[str, str], *arguments: str) -> Entry:
    """Why it failed if it did, the JSON that it printed, and its other lines."""
    status: Optional[int] = None
    with tempfile.TemporaryFile() as output:
        command = [sys.executable, "-u", "-m", "edge", *arguments, "--json"]
        with suppress(subprocess.TimeoutExpired):
            status = subprocess.call(
                command,
                cwd=folder,  # in a checkout, Python would import that and not what is installed
                env={**os.environ, **settings},
                stdout=output,
                stderr=output,
                timeout=_LONGEST_COMMAND,
            )
        output.seek(0)
        lines = _without_home(output.read().decode("utf-8", "replace")).splitlines()
    results, messages = [], []
    for line in lines:
        try:
            results.append({**json.loads(line)})
        except (ValueError, TypeError):
            messages.append(line)
    fault = _fault(arguments[0], status, messages)
    return {"fault": fault, "results": results, "messages": messages[-_MOST_LINES:]}


def _fault(command: str, status: Optional[int], messages: List[str]) -> Optional[str]:
    if status is None:
        return f"{command} was stopped after {_LONGEST_COMMAND // 3600} hours."
    if status < 0:
        names = {each.value: each.name for each in signal.Signals}
        return f"{command} was killed by {names.get(-status, f'signal {-status}')}."
    last = (messages or [f"{command} ended with status {status}."])[-1]
    return last[len("Error: ") if last.startswith("Error: ") else 0 :] if status else None


def _without_home(text: str) -> str:
    """The file is meant to be posted, and a home folder names its user."""
    home = os.path.expanduser("~").rstrip("/")  # noqa: PTH111 (Path's raises if there is none)
    return text.replace(f"{home}/", "~/") if home else text


def report_path(folder: Path) -> Path:
    """Where the file goes. An earlier one is never written over."""
    path = folder / FILE_NAME
    if path.exists():
        raise EdgeError(
            f"{folder} holds an earlier {FILE_NAME}. Remove it, or choose another --out."
        )
    return path
