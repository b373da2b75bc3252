import os
import sys
from types import SimpleNamespace

import pytest

from edge.backends.cache import EngineKey, install_engines
from edge.backends.cuda import platform as platforms
from edge.backends.cuda.platform import Gpu, Platform
from edge.backends.speeds import Speed, Speeds
from edge.sources.port.listing import Port
from edge.system import doctor, jetson
from tests.commands import events, run
from tests.jetson.boards import BOARDS, make_board, pin_clocks, release_file, write

TX2 = Platform("10.2", Gpu("NVIDIA Tegra X2", (6, 2)), "8.2.1.9", "2022.1")
KEY = EngineKey("tensorrt", "rhythm", "fp16", "w", str(TX2.gpu), "", TX2.tensorrt)
SPEEDS = Speeds("native", [Speed(1, True, 2.0, 0.5)])


@pytest.fixture
def examine(tmp_path, monkeypatch):
    monkeypatch.setenv("ECG_EDGE_CACHE", str(tmp_path / "cache"))

    def examined(platform=TX2, ports=(), hints=()):
        monkeypatch.setattr(doctor, "probe", lambda: platform)
        monkeypatch.setattr(doctor, "list_ports", lambda: ports)
        monkeypatch.setattr(doctor, "hidden_adapter_hints", lambda: hints)
        checks = list(doctor.examine(tmp_path))
        assert all(check.remedy for check in checks if check.state == "problem")
        return {check.subject: check[1:] for check in checks}

    return examined


@pytest.mark.parametrize("module", BOARDS)
def test_each_module_is_identified_and_read(tmp_path, module):
    root, board = make_board(tmp_path, module), BOARDS[module]
    assert jetson.identify(root) == jetson.Jetson(module, board.l4t, board.jetpack)
    assert jetson.power_mode(root) == (3, "MAXP_CORE_ARM")
    assert jetson.cpu_clocks(root) == [(346, 346, 2035)] * 4
    assert jetson.gpu_clock(root) == (115, 115, 1122)
    assert jetson.temperatures(root) == {"BCPU": 41.5, "GPU": 39.0}


def test_files_that_are_absent_or_garbled_give_nothing(tmp_path):
    zone, core = "sys/class/thermal/thermal_zone0", "sys/devices/system/cpu/cpu0/cpufreq"
    names = ["etc/nv_tegra_release", f"{zone}/temp/unreadable", f"{core}/scaling_cur_freq"]
    write(tmp_path, dict.fromkeys(names, "<unknown>"))
    readers = ("identify", "power_mode", "cpu_clocks", "gpu_clock", "temperatures")
    assert not any(getattr(jetson, reader)(tmp_path) for reader in readers)


def test_a_tx2_out_of_the_box_and_then_tuned(tmp_path, examine):
    make_board(tmp_path, "TX2")
    checks = examine()
    assert checks["board"] == ("ok", "Jetson TX2", None)
    assert checks["jetpack"] == ("ok", "4.6.6 (L4T 32.7.6)", None)
    assert [checks[part][1] for part in ("cuda", "tensorrt", "pycuda")] == ["10.2", *TX2[2:4]]
    assert checks["precisions"][1].startswith("fp32, fp16 are")
    assert checks["temperature"] == ("ok", "42 C at the hottest sensor (BCPU)", None)
    assert "nvpmodel -m 0" in checks["power-mode"][2]
    assert "jetson_clocks" in checks["clocks"][2]
    assert "ecg-edge build" in checks["engines"][2]

    write(tmp_path, {"var/lib/nvpmodel/status": "pmode:0000 fmode:quiet"})
    pin_clocks(tmp_path, "TX2")
    install_engines(KEY, [b"plan"], SPEEDS)
    checks = examine(ports=[Port(os.devnull, "2341:0043", "Arduino", True)])
    del checks["kernels"]  # they depend on the machine that runs the tests
    assert {check[0] for check in checks.values()} == {"ok"}
    assert checks["power-mode"][1] == "0 (MAXN)"
    assert "2 ms on the GPU, 0.5 ms on the CPU" in checks["speed"][1]


@pytest.mark.parametrize(
    "l4t, state", [("32.5.1", "problem"), ("36.9.0", "ok"), ("38.2.0", "ok"), ("40.1.0", "note")]
)
def test_other_jetpacks(tmp_path, examine, l4t, state):
    write(tmp_path, release_file(l4t))
    assert examine()["jetpack"][0] == state


def test_a_missing_part_is_a_problem_only_on_a_jetson(tmp_path, examine):
    lacking = TX2._replace(pycuda=None, missing="pycuda", cause="pycuda cannot be imported")
    assert examine(lacking)["pycuda"] == ("note", lacking.cause, f"{lacking.remedy}.")
    make_board(tmp_path, "TX2")
    assert examine(lacking)["pycuda"][0] == "problem"


def test_a_tensorrt_that_refuses_the_card_is_a_problem_on_a_pc_too(examine):
    refusing = Platform("12.2", Gpu("TITAN X", (6, 1)), "10.3.0", "2024.1", "tensorrt", "refuses")
    state, _, remedy = examine(refusing)["tensorrt"]
    assert state == "problem" and "TensorRT 8.6 or older" in remedy


def test_the_library_that_jetpack_6_may_lack_is_named_with_its_package(
    tmp_path, examine, monkeypatch
):
    missing = "libnvdla_compiler.so: cannot open shared object file: No such file or directory"
    write(
        make_board(tmp_path, "Orin Nano"), {"site/tensorrt.py": f"raise ImportError({missing!r})"}
    )
    for name in ("pycuda", "pycuda.driver"):
        monkeypatch.setitem(sys.modules, name, SimpleNamespace(VERSION_TEXT="2026.1"))
    monkeypatch.syspath_prepend(str(tmp_path / "site"))
    monkeypatch.setattr(platforms, "probe_gpu", lambda: Platform("12.6", Gpu("Orin", (8, 7))))
    state, finding, remedy = examine(platforms.probe())["tensorrt"]
    assert state == "problem" and missing in finding
    assert "apt install nvidia-l4t-dla-compiler" in remedy


@pytest.mark.parametrize(
    ("loadable", "built_in", "lacking"),
    [
        ("kernel/drivers/usb/serial/cp210x.ko: usbserial.ko", "", ["ch341", "pl2303"]),
        ("updates/ch341.ko.zst: kernel/usbserial.ko.zst", "kernel/usb/serial/pl2303.ko", []),
        ("", "", []),  # as in a container, where there is no telling
    ],
)
def test_serial_drivers_that_the_kernel_lacks(tmp_path, loadable, built_in, lacking):
    modules = "lib/modules/5.15.148-tegra"
    files = {f"{modules}/modules.dep": loadable, f"{modules}/modules.builtin": built_in}
    write(tmp_path, {"proc/sys/kernel/osrelease": "5.15.148-tegra\n", **files})
    remedies = [check.remedy for check in doctor._serial_drivers(tmp_path)]
    assert len(remedies) == len(lacking) and all(x in y for x, y in zip(lacking, remedies))


def test_stale_and_damaged_engines(examine):
    path = install_engines(KEY._replace(tensorrt="8.0.1.6"), [b"plan"], SPEEDS)
    assert "stale" in examine()["engines"][2]
    newer = install_engines(KEY, [b"plan"], SPEEDS)
    assert sorted(check.state for check in doctor._engines(TX2)) == ["note"] + ["ok"] * 3
    newer.unlink()
    path.write_bytes(path.read_bytes()[:-1])
    assert examine()["engines"][:2] == (
        "problem",
        f"{path} is damaged, unreadable or of another ecg-edge",
    )


def test_heat_kernels_and_ports(tmp_path, examine, monkeypatch):
    write(make_board(tmp_path, "TX2"), {"sys/class/thermal/thermal_zone1/temp": 91000})
    monkeypatch.setenv("ECG_EDGE_KERNELS", "mmx")
    checks = examine(ports=[Port(str(tmp_path / "not-mine"), "1a86:7523", "CH340", True)])
    assert checks["temperature"][:2] == ("problem", "91 C at the hottest sensor (GPU)")
    assert checks["kernels"][0] == "problem"
    assert "dialout" in checks["ports"][2]
    checks = examine(ports=[Port(os.devnull, None, "USB", True)], hints=["Remove brltty."])
    assert checks["ports"] == ("problem", "a USB adapter has no port", "Remove brltty.")


def test_on_this_machine_in_both_forms():
    text, lines = run("doctor", env={**os.environ, "LC_ALL": "C"}), run("doctor", "--json")
    assert (text.returncode, lines.returncode) == (0, 0), text.stderr + lines.stderr
    checks = events(lines.stdout)
    assert {"board", "cuda", "tensorrt", "kernels", "ports"} <= {each["source"] for each in checks}
    for check in checks:
        assert list(check) == ["type", "source", "state", "finding", "remedy"]
        assert f" {check['source']} " in text.stdout
