"""The files by which each Jetson is known, for a made-up root."""

from typing import NamedTuple


class Board(NamedTuple):
    compatible: str
    l4t: str
    jetpack: str
    gpu: str


BOARDS = {
    "TX2": Board("nvidia,quill nvidia,tegra186", "32.7.6", "4.6.6", "17000000.gp10b"),
    "TX2i": Board("nvidia,storm nvidia,tegra186", "32.6.1", "4.6", "17000000.gp10b"),
    "TX2 4GB": Board("nvidia,lightning nvidia,tegra186", "32.7.1", "4.6.1", "17000000.gp10b"),
    "TX2 NX": Board(
        "nvidia,p3509-0000+p3636-0001 nvidia,tegra186", "32.7.6", "4.6.6", "17000000.gp10b"
    ),
    "Nano": Board(
        "nvidia,p3449-0000-b00+p3448-0000-b00 nvidia,tegra210", "32.7.6", "4.6.6", "57000000.gpu"
    ),
    "Xavier NX": Board(
        "nvidia,p3509-0000+p3668-0000 nvidia,tegra194", "35.6.4", "5.1.6", "17000000.gv11b"
    ),
    "AGX Orin": Board(
        "nvidia,p3737-0000+p3701-0000 nvidia,tegra234", "35.4.1", "5.1.2", "17000000.ga10b"
    ),
    "Orin Nano": Board(
        "nvidia,p3768-0000+p3767-0005 nvidia,tegra234", "36.5.0", "6.2.2", "17000000.gpu"
    ),
    "AGX Thor": Board("nvidia,p4071-0000+p3834-0008 nvidia,tegra264", "38.2.0", "7.x", "gpu-gpc-0"),
}
POWER_MODES = """\
# < POWER_MODEL ID=9 NAME=COMMENTED_OUT >
< POWER_MODEL ID=0 NAME=MAXN >
CPU_ONLINE CORE_1 1
< POWER_MODEL ID=1 NAME=MAXQ >
< POWER_MODEL ID=3 NAME=MAXP_CORE_ARM >
< PM_CONFIG DEFAULT=3 >
"""


def write(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(str(content), "utf-8")


def release_file(l4t):
    major, revision = l4t.split(".", 1)
    line = f"# R{major} (release), REVISION: {revision}, GCID: 1, BOARD: t186ref, EABI: aarch64\n"
    return {"etc/nv_tegra_release": line}


def make_board(root, module):
    """An idle board in its default power mode, which has cores 1 and 2 off."""
    board = BOARDS[module]
    files = {
        **release_file(board.l4t),
        "proc/device-tree/compatible": board.compatible.replace(" ", "\0") + "\0",
        "etc/nvpmodel.conf": POWER_MODES,
    }
    for bound, khz, hz in (("cur", 345600, 114750000), ("min", 345600, 114750000)):
        files.update(_clocks(board, bound, khz, hz))
    files.update(_clocks(board, "max", 2035200, 1122000000))
    for core in range(1, 6):
        files[f"sys/devices/system/cpu/cpu{core}/online"] = int(core > 2)
    zones = {"BCPU-therm": 41500, "GPU-therm": 39000, "PMIC-Die": 100000, "cv0-thermal": -256000}
    for number, (name, reading) in enumerate(zones.items()):
        files[f"sys/class/thermal/thermal_zone{number}/type"] = name
        files[f"sys/class/thermal/thermal_zone{number}/temp"] = reading
    write(root, files)
    return root


def pin_clocks(root, module):
    for bound in ("cur", "min"):
        write(root, _clocks(BOARDS[module], bound, 2035200, 1122000000))


def _clocks(board, bound, khz, hz):
    cores = {f"sys/devices/system/cpu/cpu{n}/cpufreq/scaling_{bound}_freq": khz for n in range(6)}
    return {**cores, f"sys/class/devfreq/{board.gpu}/{bound}_freq": hz}
