"""`--record`."""

import re
from pathlib import Path
from typing import Callable, Optional

import click

from edge.cli.common import Number
from edge.outputs.base import Notify, Output

_HOURS = 24
_UNITS = {"M": 10**6, "G": 10**9, "T": 10**12}
_SMALLEST_QUOTA = 10**6  # bytes


def _bytes(context: click.Context, option: click.Parameter, size: Optional[str]) -> Optional[int]:
    if size is None:
        return None
    match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) ?([MGT])B?", size.strip().upper())
    quota = round(float(match.group(1)) * _UNITS[match.group(2)]) if match else 0
    if quota < _SMALLEST_QUOTA:
        raise click.BadParameter(f"{size!r} is no size of 1M or more. Write it as 500M or 1.5G.")
    return quota


def options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that `open_output` takes."""
    for option in (
        click.option(
            "--record-quota",
            metavar="SIZE",
            callback=_bytes,
            help="Delete the oldest recordings in DIR to stay within a size such as 20G.",
        ),
        click.option(
            "--record-hours",
            type=Number(0.001, 1000),
            metavar="HOURS",
            help=f"Begin a new file after this much signal. By default {_HOURS}.",
        ),
        click.option(
            "--record", metavar="DIR", help="Keep the signal as EDF+, and the events as JSON lines."
        ),
    ):
        command = option(command)
    return command


def open_output(
    notify: Notify,
    record: Optional[str] = None,
    record_hours: Optional[float] = None,
    record_quota: Optional[int] = None,
) -> Optional[Output]:
    """Get ready to record, if that was asked for."""
    if record is None:
        if record_hours or record_quota:
            raise click.UsageError("--record-hours and --record-quota need --record.")
        return None
    if not record:
        raise click.UsageError("--record needs a folder's name.")
    from edge.outputs.record.recorder import Recorder

    return Recorder(Path(record), notify, record_hours or _HOURS, record_quota)
