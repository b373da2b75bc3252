"""The streams of public sketches in ../shared, through `monitor`."""

import csv
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from edge.sources.port import opening
from edge.sources.port.link import LinkLost
from tests.commands import COMMAND, PIPES, events, invoke
from tests.outputs.record.streams import restored, signal_files
from tests.sources.port.links import ScriptEnded, TimedLink

STREAMS = Path(__file__).resolve().parents[4] / "shared" / "inputs" / "streams"
ROWS = [
    {**row, "path": folder / row["file"]}
    for folder in (STREAMS, STREAMS.parent / "misread" / "streams")
    if folder.is_dir()
    for row in csv.DictReader(
        (folder / "EXPECTED.tsv").read_text("utf-8").splitlines(), delimiter="\t"
    )
]

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not ROWS, reason="the streams in ../shared are absent"),
]


class StreamLink(TimedLink):
    """Plays a `.stream` file on a simulated clock. At its end the port goes for good."""

    can_return = False

    def __init__(self, path):
        readers = {"baud": int, "await": bytes.fromhex}
        super().__init__(
            (key, readers[key](value))
            if key in readers
            else (float(key), [bytes.fromhex(run) for run in value.split()])
            for key, value in (line.split("\t") for line in path.read_text().splitlines())
        )

    def read(self, timeout):
        try:
            return super().read(timeout)
        except ScriptEnded:
            raise LinkLost("The stream has ended.") from None

    def close(self):
        self.closed = True


def assert_as_expected(row, output, folder):
    lines = "\n".join(line for line in output.splitlines() if line.startswith("{"))
    (start,) = events(lines, "start")
    assert start["rate"] == pytest.approx(float(row["rate"]), rel=0.02)
    decisions = events(lines, "decision")
    heart_rate = pytest.approx(float(row["heart_rate"]), abs=5)
    assert [(each["label"], each["heart_rate"]) for each in decisions[-3:]] == [
        ("normal", heart_rate)
    ] * 3
    assert not {"asystole", "brady"} & {each["name"] for each in events(lines, "alarm")}
    if row["expect"] == "lead-off":
        assert "lead-off" in [each.get("reason") for each in decisions]
        assert all(each["heart_rate"] in (None, heart_rate) for each in decisions)

    parts = signal_files(folder)
    samples = np.hstack([restored(part)[0] for part in parts])
    if row["file"] in ("ads_2026.stream", "ads_lead_off.stream"):
        assert 1 <= np.nanmax(samples) <= 1.5
    if row["file"] == "ads_plot_openview.stream":  # whose first frames do not show its scale
        assert b"mV" not in parts[0].read_bytes()[:1024]
    if row["file"] == "healthypi5_zephyr.stream":
        low, high = map(float, re.search(rb"rails=(\S+),(\S+)", parts[0].read_bytes()).groups())
        assert (low, high) == (-(2**17), 2**17 - 1)  # in counts, which are 0.0954 uV
        assert low < np.nanmin(samples) / 0.0954e-3 < np.nanmax(samples) / 0.0954e-3 < high
        assert 1 <= np.nanmax(samples) - np.nanmedian(samples) <= 1.6


@pytest.mark.parametrize("row", ROWS, ids=[row["file"] for row in ROWS])
def test_on_a_simulated_clock(row, monkeypatch, tmp_path):
    monkeypatch.setattr(opening, "Link", lambda *_: StreamLink(row["path"]))
    result = invoke("monitor", row["file"], *row["options"].split(), "--json", "--record", tmp_path)
    assert str(result.exception) == "The stream has ended."
    assert_as_expected(row, result.output, tmp_path)


@pytest.mark.desktop
@pytest.mark.parametrize("name", ["esp_rom_9600_delay10.stream", "chords_npg6.stream"])
def test_in_real_time_on_a_pseudo_terminal(name, tmp_path):
    (row,) = (row for row in ROWS if row["file"] == name)
    monitor = [*COMMAND, "monitor", "{}", "--json", "--record", tmp_path]
    result = subprocess.run([STREAMS / "play", STREAMS / name, "--", *monitor], **PIPES)
    assert result.returncode == 0, result.stderr
    assert_as_expected(row, result.stdout, tmp_path)
