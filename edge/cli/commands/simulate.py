"""The `simulate` command."""

import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Dict, Iterator, Optional, Sequence

import click
import numpy as np

from edge.cli.common import Number, inform, is_given, warn
from edge.cli.live import stop_on_signal
from edge.outputs.wording import write_line
from edge.sources.simulator import heart, signals
from edge.sources.simulator.board import Faults, SimulatedBoard
from edge.sources.simulator.firmware import FIRMWARE
from edge.sources.simulator.playback import Playback
from edge.sources.simulator.writing import write_record

_CHANCE: Dict[str, Any] = {"type": Number(0, 1), "default": 0, "metavar": "P"}
_SPAN: Dict[str, Any] = {"type": Number(min=0), "nargs": 2, "metavar": "AT FOR"}


@click.command()
@click.argument("record", required=False)
@click.option(
    "--rhythm",
    "rhythms",
    multiple=True,
    type=click.Choice(heart.RHYTHMS),
    metavar="NAME",
    help=f"Without a RECORD: {', '.join(heart.RHYTHMS)}. Several share the time in turn.",
)
@click.option("--seconds", type=Number(1, 86400), help="By default all of a RECORD, or else 60.")
@click.option("--rate", type=float, metavar="HZ", help="Of a file that states none, or else 250.")
@click.option("--lead", metavar="NAME", help="The lead of a RECORD.")
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, metavar="N")
@click.option("--out", type=click.Path(path_type=Path), help="Write a .hea, .txt or .csv file.")
@click.option(
    "--board",
    type=click.Choice(list(FIRMWARE)),
    default="text",
    metavar="NAME",
    help=f"Play as one of: {', '.join(FIRMWARE)}.",
)
@click.option("--link", type=click.Path(path_type=Path), help="Give the port this name.")
@click.option("--speed", type=Number(0.1, 1000), default=1, help="Times real time.")
@click.option("--lose", help="The chance that a byte is lost.", **_CHANCE)
@click.option("--flip", help="The chance that a byte has a bit flipped.", **_CHANCE)
@click.option(
    "--burst", type=Number(0, 60), default=0, help="Send in clumps, so many seconds apart."
)
@click.option("--drift", type=Number(-50, 50), default=0, help="The clock's error, in percent.")
@click.option("--silence", help="Send nothing from AT seconds on, FOR seconds.", **_SPAN)
@click.option("--unplug", help="Pull the cable AT seconds, and put it back after FOR.", **_SPAN)
def simulate(
    record: Optional[str],
    rhythms: Sequence[str],
    seconds: Optional[float],
    rate: Optional[float],
    lead: Optional[str],
    seed: int,
    out: Optional[Path],
    **playing: Any,
) -> None:
    """Play a RECORD or a simulated heart as a board, or write it to a file.

    It prints the name of a pseudo-terminal, and starts when a program opens that.
    """
    given = list(filter(is_given, playing))
    if out and given:
        raise click.UsageError(f"--{given[0]} is for playing, so it cannot go with --out.")
    if record is not None and rhythms:
        raise click.UsageError("Give a RECORD or --rhythm, not both.")
    if record is None and lead:
        raise click.UsageError("--lead needs a RECORD.")
    with ExitStack() as stack:
        if record is None:
            pieces, rate = signals.of_heart(rhythms or ["sinus"], seconds or 60, rate, seed)
        else:
            from edge.sources.files.opening import open_recording

            source = stack.enter_context(open_recording(record, rate, lead, most=1))
            pieces, rate = signals.of_recording(source, seconds, warn), source.rate
        if out:
            inform(f"Wrote {write_record(out, pieces, rate)}, at {rate:g} Hz.")
        else:
            _play(pieces, rate, seed, **playing)


def _play(
    pieces: Iterator[np.ndarray],
    rate: float,
    seed: int,
    board: str,
    link: Optional[Path],
    speed: float,
    drift: float,
    **faults: Any,
) -> None:
    firmware = FIRMWARE[board]
    own_rate = firmware().rate
    if own_rate is not None:
        pieces, rate = signals.resampled(pieces, rate, round(own_rate)), own_rate
    simulated = SimulatedBoard(
        firmware, pieces, rate, Faults(clock_error=drift / 100, seed=seed, **faults), speed
    )
    with ExitStack() as stack:
        stop = stack.enter_context(stop_on_signal())
        if faults["unplug"] and not link:
            link = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "board"
        playback = stack.enter_context(closing(Playback(link, stop)))
        write_line(playback.port)
        inform(f"Playing the {board} board at {rate:g} Hz, once a program opens that port.")
        if speed != 1:
            inform(f"Give the monitor --rate {rate:g}, or it may measure {speed * rate:g} Hz.")
        playback.play(simulated)
