import os

import pytest

from edge.bench.machine import choose_core, describe_machine, one_core
from edge.bench.published import platform_of
from edge.errors import EdgeError


def test_a_tx2_runs_on_an_a57_unless_a_denver_is_asked_for():
    assert choose_core({0, 1, 2}, on_tx2=True, denver=False) == 0
    assert choose_core({0, 3, 4, 5}, on_tx2=True, denver=True) == 2
    assert choose_core({0, 1, 2}, on_tx2=False, denver=False) == 2
    with pytest.raises(EdgeError, match="Only a TX2"):
        choose_core({0, 1}, on_tx2=False, denver=True)


def test_the_pin_is_undone():
    before = os.sched_getaffinity(0)
    with one_core() as core:
        assert os.sched_getaffinity(0) == {core}
    assert os.sched_getaffinity(0) == before


@pytest.mark.parametrize(
    ("board", "gpu", "platform"),
    [
        ("TX2 NX", "NVIDIA Tegra X2", "TX2"),
        (None, "GeForce GTX TITAN X", "Titan X"),
        (None, "TITAN X (Pascal)", "Titan X"),
        (None, "TITAN Xp", None),
        ("AGX Orin", "Orin", None),
    ],
)
def test_the_papers_platforms(board, gpu, platform):
    assert platform_of(board, gpu) == platform


def test_a_tx2_is_described(tmp_path):
    cpu = "sys/devices/system/cpu/cpu5/cpufreq"
    files = {
        "proc/device-tree/compatible": "nvidia,quill\0nvidia,tegra186\0",
        "proc/cpuinfo": "processor\t: 2\nCPU part\t: 0x003\n\nprocessor\t: 5\nCPU part\t: 0xd07\n",
        "etc/nvpmodel.conf": "< POWER_MODEL ID=0 NAME=MAXN >\n< PM_CONFIG DEFAULT=0 >\n",
        **{f"{cpu}/scaling_{name}_freq": "2035200" for name in ("cur", "min", "max")},
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    machine = describe_machine(5, [], tmp_path)
    facts = [machine[name] for name in ("platform", "processor", "power_mode", "cpu_clocks")]
    assert facts == ["TX2", "Cortex-A57", "0 (MAXN)", "2035 MHz (pinned)"]
