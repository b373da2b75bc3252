"""Each program in examples/, against a simulated board."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from edge.sources.simulator.heart import simulate
from edge.sources.simulator.player import Player, counts_from_millivolts
from tests.commands import PIPES, events, outcome

ROOT = Path(__file__).resolve().parents[1]
# Long enough at real time for the monitor to measure the rate, and then for a VF alarm.
ARREST = counts_from_millivolts(simulate([("sinus", 3.0), ("vf", 60.0)], 250))
GPIO = """
BOARD, OUT, LOW, HIGH = 10, 0, 0, 1
def setmode(mode): assert mode == BOARD
def setup(pin, direction, initial): print(pin, initial, flush=True)
def output(pin, level): print(pin, level, flush=True)
def cleanup(): print("cleanup")
"""

pytestmark = pytest.mark.skipif(not (ROOT / "examples").is_dir(), reason="not in a checkout")


@contextmanager
def example(name, folder, *arguments, speed=1):
    path = os.pathsep.join(filter(None, (str(folder), str(ROOT), os.environ.get("PYTHONPATH"))))
    environment = {**os.environ, "PYTHONPATH": path, "MPLBACKEND": "agg"}
    with Player() as board:
        command = [sys.executable, str(ROOT / "examples" / name), board.port, *map(str, arguments)]
        with subprocess.Popen(command, env=environment, **PIPES) as process:
            try:
                assert board.wait_for_reader(timeout=60)
                board.play(ARREST, 250 * speed)
                yield process
            finally:
                process.kill()


def test_the_buzzer_sounds_in_vf_and_is_silenced_at_the_end(tmp_path):
    (tmp_path / "Jetson").mkdir()
    (tmp_path / "Jetson" / "__init__.py").touch()
    (tmp_path / "Jetson" / "GPIO.py").write_text(GPIO)
    with example("buzzer.py", tmp_path) as process:
        assert [process.stdout.readline() for _ in range(2)] == ["7 0\n", "7 1\n"]
        process.send_signal(signal.SIGINT)
        assert process.stdout.read().endswith("7 0\ncleanup\n") and process.wait() == 0


def test_the_plot_draws_the_trace(tmp_path):
    image = pytest.importorskip("matplotlib.image")
    with example("plot.py", tmp_path, 3, tmp_path / "a.png") as process:
        result = outcome(process)
    assert result.returncode == 0, result.stderr
    pixels = image.imread(str(tmp_path / "a.png"))
    assert (pixels[..., 2] - pixels[..., 0] > 0.3).sum() > 500  # the trace is blue


def test_a_source_of_ones_own_rings_for_vf(tmp_path):
    with example("own_source.py", tmp_path, speed=10) as process:
        assert any("Ventricular fibrillation" in line for line in process.stdout)


def test_asyncio_gets_the_alarm_and_after_ctrl_c_the_summary(tmp_path):
    with example("with_asyncio.py", tmp_path) as process:
        assert any('"vf"' in line for line in process.stdout)
        process.send_signal(signal.SIGINT)
        assert "vf" in events(process.stdout.read())[-1]["alarms"] and process.wait() == 0
