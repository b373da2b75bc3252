"""The Arduino sketch, compiled and run on a simulated ATmega328P."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.backends.native.tools import lacking, require
from tests.commands import events, monitoring, outcome
from tests.signals import ecg
from tests.sources.port.links import Run, ScriptedLink

pytestmark = pytest.mark.desktop

HERE = Path(__file__).parent
SKETCH = HERE.parents[2] / "jetson" / "ad8232"


def run_sketch(folder, hertz, supply, millivolts):
    """What the UART sends for a signal at 1000 Hz."""
    for program in ("make", "cc", "avr-g++"):
        require(program)
    for needed in ("/usr/include/simavr", "/usr/share/arduino/hardware/arduino/avr"):
        if not Path(needed).is_dir():
            lacking(needed)
    subprocess.run(["make", "-sC", SKETCH, f"BUILD={folder}", f"F_CPU={hertz}"], check=True)
    subprocess.run(["cc", HERE / "uno.c", "-o", folder / "uno", "-lsimavr"], check=True)
    output = np.where(np.isnan(millivolts), -1, np.round(1650 + 1100 * millivolts))
    return subprocess.run(
        [folder / "uno", folder / "ad8232.hex", str(hertz), str(supply)],
        input="".join(f"{value:.0f}\n" for value in output).encode(),
        stdout=subprocess.PIPE,
        check=True,
    ).stdout


def test_an_uno_into_monitor(tmp_path):
    millivolts = ecg(12.01, 1000)
    millivolts[2200:2800] = np.nan
    stream = run_sketch(tmp_path, 16_000_000, 5000, millivolts)
    assert len(stream) // 8 == pytest.approx(12.01 * 250, abs=1)
    with monitoring("--seconds", 12, "--json") as (board, process):
        board.send(stream)
        result = outcome(process)
    assert [each["message"] for each in events(result.stdout, "status")] == [
        "Found the ad8232 board."
    ]
    reasons = [each.get("reason") for each in events(result.stdout, "decision")]
    # After lead-off the gate starts closed, as in a new stream, so the next second may be withheld.
    assert reasons[1:3] == [None, "lead-off"] and reasons[3] != "lead-off"
    assert not any(reasons[4:])
    assert events(result.stdout)[-1]["label"] == "normal"


def test_a_3v3_board_says_so_and_keeps_the_scale(tmp_path):
    ramp = np.linspace(-1.4, 1.4, 1000)
    run = Run(ScriptedLink([(0, run_sketch(tmp_path, 8_000_000, 3300, ramp))]))
    assert len(run.samples) == 249
    assert run.samples == pytest.approx(ramp[4::4], abs=0.01)
