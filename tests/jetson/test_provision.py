import fcntl
import os
import re
import signal
import subprocess
import time
from contextlib import contextmanager

import pytest

from tests.commands import assert_fails_with
from tests.jetson.boards import make_board, release_file, write
from tests.jetson.stage import JETSON, Stage, assert_succeeds

pytestmark = pytest.mark.desktop

APT = "apt-get --yes --quiet --no-install-recommends"
AS_SERVICE = "runuser -u ecg-edge -- env HOME=/var/lib/ecg-edge"
ON_GPU = f"{AS_SERVICE} env ECG_EDGE_CACHE=/var/cache/ecg-edge RELEASE/bin/ecg-edge"
SYSTEM = "checkout/jetson/system"
INSTALLED = ("opt/ecg-edge/current", "usr/local/bin/ecg-edge", "etc/systemd/system")


def new_board(folder, module="TX2"):
    stage = Stage(folder)
    make_board(stage.root, module)
    stage.answer(power_mode=3)
    return stage


@pytest.fixture
def tx2(tmp_path):
    return new_board(tmp_path)


def provision(board, *arguments):
    return board.run("provision.sh", *arguments)


def wheels(jetpack):
    lines = (JETSON / f"requirements/jetpack{jetpack}.txt").read_text().splitlines()
    return " ".join(line for line in lines if "#" not in line)


def assert_not_installed(board):
    assert [name for name in INSTALLED if os.path.lexists(str(board.root / name))] == []


@pytest.mark.parametrize(
    "module, l4t, python, nvidia, pip, sources",
    [
        ("TX2", "32.7.6", "3.6", "cuda nvidia-tensorrt", "21.3.1", "2022.1 pytools==2022.1.12"),
        ("Xavier NX", "35.6.4", "3.8", "jetpack", "25.0.1", "2024.1.2"),
        ("Orin Nano", "36.5.0", "3.10", "jetpack", "26.3.1", "2026.1"),
        ("AGX Thor", "38.2.0", "3.12", "jetpack", "26.3.1", "2026.1"),
    ],
)
def test_the_commands_of_a_first_install(tmp_path, module, l4t, python, nvidia, pip, sources):
    board = new_board(tmp_path, module)
    board.environment["SUDO_USER"] = "ada"
    assert_succeeds(provision(board))
    packages = f"build-essential python3-dev python3-venv nvidia-{nvidia} python3-libnvinfer"
    install = (
        "python -m pip install --no-deps --disable-pip-version-check "
        f"--cache-dir /opt/ecg-edge/pip-cache/{l4t}"
    )
    jetpack = {"32": 4, "35": 5, "36": 6, "38": 6}[l4t[:2]]
    assert board.calls() == [
        "apt-get --quiet update",
        f"{APT} --download-only install {packages}",
        f"{APT} install {packages}",
        "apt-get clean",
        f"python{python} -m venv --clear RELEASE",
        f"{install} pip=={pip}",
        f"{install} --only-binary :all: {wheels(jetpack)}",
        *[f"{install} --no-build-isolation paho-mqtt==1.6.1"] * (jetpack == 4),
        f"{install} --no-build-isolation RELEASE/source",
        "ecg-edge demo --backend native --seconds 3",
        f"{install} --no-build-isolation pycuda=={sources}",
        "python -c import tensorrt",
        "useradd --system --user-group --home-dir /var/lib/ecg-edge --no-create-home "
        "--shell /usr/sbin/nologin ecg-edge",
        "usermod --append --groups dialout,video ecg-edge",
        "usermod --append --groups dialout,video,ecg-edge ada",
        "install -d -m 750 /var/lib/ecg-edge",
        "chown -hR ecg-edge: /var/lib/ecg-edge",
        "install -d -m 2775 -o ecg-edge -g ecg-edge /var/cache/ecg-edge",
        f"{ON_GPU} build --backend cuda",
        f"{ON_GPU} build --backend tensorrt",
        f"install -D -m 644 {SYSTEM}/70-ecg-edge.rules /etc/udev/rules.d/70-ecg-edge.rules",
        "udevadm control --reload",
        "udevadm trigger --subsystem-match=tty",
        "systemctl mask --now ModemManager.service",
        f"install -D -m 755 {SYSTEM}/ecg-edge /usr/local/bin/ecg-edge",
        f"install -D -m 644 {SYSTEM}/ecg-edge.conf /etc/ecg-edge.conf",
        f"install -D -m 644 {SYSTEM}/ecg-edge.service /etc/systemd/system/ecg-edge.service",
        "systemctl daemon-reload",
        "systemctl enable ecg-edge.service",
        "systemctl restart ecg-edge.service",
        f"{AS_SERVICE} /usr/local/bin/ecg-edge doctor",
    ]
    site = board.root / f"opt/ecg-edge/current/lib/python{python}/site-packages"
    tensorrt = board.tidy(os.readlink(str(site / "tensorrt")))
    assert tensorrt == f"/usr/lib/python{python}/dist-packages/tensorrt"
    assert (site / "openblas-armv8.pth").exists() == (jetpack == 4)


def test_a_second_run_rebuilds_nothing_and_keeps_the_users_choices(tx2):
    assert_succeeds(provision(tx2))
    write(tx2.root, {"etc/ecg-edge.conf": "mine"})
    tx2.answer(power_mode=1, gigabytes=0)
    before = tx2.files()
    assert_succeeds(provision(tx2))
    repeated = {call.split()[0] for call in tx2.calls()}
    assert not repeated & {"apt-get", "python3.6", "useradd", "nvpmodel"}
    assert not any(" pip " in call for call in tx2.calls())
    assert tx2.files() == before
    assert (tx2.root / "etc/ecg-edge.conf").read_text() == "mine"


def test_an_upgrade_takes_over_only_when_it_works(tx2):
    source = tx2.root / "opt/ecg-edge/current/source/edge/a.py"
    assert_succeeds(provision(tx2))
    write(tx2.checkout, {"edge/a.py": "new"})
    tx2.answer(fail="--backend native")
    assert provision(tx2).returncode == 1
    assert source.read_text() == ""
    assert not any(call.startswith("systemctl") for call in tx2.calls())
    tx2.answer(fail=None)
    assert_succeeds(provision(tx2))
    assert source.read_text() == "new"
    assert len(list((tx2.root / "opt/ecg-edge/releases").iterdir())) == 1


@pytest.mark.parametrize(
    "failing, words",
    [
        ("--download-only", "network"),
        ("-m venv", "python3.6-venv"),
        ("--only-binary", "--bundle"),
        ("--backend native", "native kernels"),
        ("^useradd", "Provisioning stopped"),
    ],
)
def test_a_failing_step_is_the_last_and_installs_no_service(tx2, failing, words):
    tx2.answer(fail=failing)
    result = provision(tx2)
    assert result.returncode == 1
    assert words in "".join(result.stdout.splitlines()[-2:])
    assert failing.lstrip("^") in tx2.calls()[-1]
    assert_not_installed(tx2)


@pytest.mark.parametrize(
    "failing, words, built",
    [
        ("import tensorrt", "nvidia-l4t-dla-compiler", ["cuda"]),
        ("pycuda==", "pycuda did not build", []),
        ("--backend cuda", "cuda back end did not build", ["cuda", "tensorrt"]),
    ],
)
def test_a_gpu_that_fails_is_left_out_until_a_later_run(tx2, failing, words, built):
    def backends():
        return [call.split()[-1] for call in tx2.calls() if " build --backend" in call]

    tx2.answer(fail=failing)
    result = provision(tx2)
    assert_succeeds(result)
    assert words in result.stdout.splitlines()[-2] and backends() == built
    assert "systemctl restart ecg-edge.service" in tx2.calls()
    tx2.answer(fail=None)
    assert "not fully set up" not in provision(tx2).stdout and backends() == ["cuda", "tensorrt"]
    assert not any("-m venv" in call for call in tx2.calls())  # the running release stays whole


@pytest.mark.parametrize("l4t", ["28.2.1", "32.5.1", "40.1.0"])
@pytest.mark.parametrize("where", [[], ["ada@board"]])
def test_an_unknown_jetpack(tx2, l4t, where):
    write(tx2.root, release_file(l4t))
    before = tx2.files()
    assert_fails_with(provision(tx2, *where), l4t, "JetPack 4.6, 5, 6 or 7")
    assert tx2.files() == before
    assert tx2.files(tx2.folder / "tmp") == []


def test_what_is_refused_before_any_change(tx2):
    before = tx2.files()
    assert_fails_with(provision(tx2, "--power-mode", "9"), "0 MAXN, 1 MAXQ, 3 MAXP_CORE_ARM")
    tx2.answer(gigabytes=6)
    assert_fails_with(provision(tx2), "6 GB free", "needs 7 GB")
    tx2.answer(uid=1000)
    assert_fails_with(provision(tx2), "sudo")
    assert_fails_with(provision(tx2, "--uninstall"), "sudo")
    assert tx2.files() == before
    (tx2.root / "etc/nv_tegra_release").unlink()
    assert_fails_with(provision(tx2), "no Jetson", "USER@HOST")


def test_a_dry_run_prints_the_steps_of_a_real_one(tx2):
    before = tx2.files()
    dry = provision(tx2, "--dry-run")
    assert_succeeds(dry)
    assert (tx2.calls(), tx2.files()) == ([], before)
    dry_steps, steps = (
        [line for line in result.stdout.splitlines() if line.startswith("+ ")]
        for result in (dry, provision(tx2))
    )
    assert dry_steps == steps[:-1]  # all but doctor


@pytest.mark.parametrize(
    "module, options",
    [("TX2", "tx2"), ("Orin Nano", "orin-nano"), ("AGX Thor", "orin --jetpack 7")],
)
def test_a_dry_run_on_a_pc_prints_the_steps_for_a_board_that_is_named(tmp_path, module, options):
    def steps(stage, *arguments):
        result = provision(stage, "--dry-run", *arguments)
        assert_succeeds(result)
        text = re.sub(r"(pip-cache|releases)/\S+", "", stage.tidy(result.stdout))
        return [line for line in text.splitlines() if line.startswith("+ ")]

    pc, board = Stage(tmp_path / "pc"), new_board(tmp_path / "board", module)
    pc.answer(uid=1000, gigabytes=0, installed_python3_dev="", passwd_ecg_edge="", masked="")
    before = pc.files()
    assert steps(pc, "--module", *options.split()) == steps(board)
    assert (pc.calls(), pc.files()) == ([], before)
    for wrong in ("--module tx2", "--dry-run --module pi", "--dry-run --module tx2 --jetpack 6"):
        assert provision(pc, *wrong.split()).returncode == 2


def test_cpu_only_with_a_modem_and_the_power_mode_kept(tx2):
    tx2.answer(modems="/org/freedesktop/ModemManager1/Modem/0", group_render="")
    result = provision(tx2, "--cpu-only", "--power-mode", "keep")
    assert_succeeds(result)
    calls = "\n".join(tx2.calls())
    for absent in ("nvidia", "pycuda", "tensorrt", " build ", "nvpmodel", "ModemManager"):
        assert absent not in calls
    assert "--groups dialout,video,render ecg-edge" in calls
    assert "ModemManager stays on" in result.stdout


def test_a_power_mode_that_needs_a_restart_is_told(tx2):
    tx2.answer(fail="^nvpmodel -m")
    result = provision(tx2, "--power-mode", "1")
    assert_succeeds(result)
    assert "Run 'sudo nvpmodel -m 1'" in result.stdout


def test_uninstall_from_the_installed_copy_restores_the_board(tx2):
    def files():
        return {name for name in tx2.files() if not (tx2.root / name).is_dir()}

    before = files()
    assert_succeeds(provision(tx2))
    assert_succeeds(provision(tx2, "--power-mode", "1"))
    write(tx2.root, {"var/lib/ecg-edge/night.edf": "kept"})
    assert_succeeds(
        tx2.run(tx2.root / "opt/ecg-edge/current/source/jetson/provision.sh", "--uninstall")
    )
    assert tx2.calls() == [
        "systemctl disable --now ecg-edge.service",
        "systemctl daemon-reload",
        "udevadm control --reload",
        "udevadm trigger --subsystem-match=tty",
        "systemctl unmask ModemManager.service",
        "systemctl start ModemManager.service",
        "nvpmodel -m 3",
        "chown -hR root:root /var/lib/ecg-edge",
        "userdel ecg-edge",
        "groupdel ecg-edge",
    ]
    assert files() - before == {
        "etc/ecg-edge.conf",
        "usr/local/cuda/bin/nvcc",
        "var/lib/ecg-edge/night.edf",
        "var/log/ecg-edge-provision.log",
    }
    assert_succeeds(provision(tx2, "--uninstall"))


def test_over_ssh_with_a_bundle(tx2):
    assert_succeeds(tx2.run("bundle.sh", "my bundle"))
    assert_succeeds(provision(tx2, "--bundle", "my bundle", "--power-mode", "1", "ada@board"))
    calls = tx2.calls()
    script = "UPLOAD/jetson/provision.sh --power-mode 1 --bundle UPLOAD/bundle"
    assert [call for call in calls if call.startswith("ssh")] == [
        "ssh -n -- ada@board cat /etc/nv_tegra_release 2>/dev/null || true",
        "ssh -n -- ada@board mktemp -d --tmpdir ecg-edge.XXXXXX",
        "ssh -- ada@board mkdir -p UPLOAD && tar --extract --touch --directory UPLOAD",
        "ssh -- ada@board mkdir -p UPLOAD/bundle && "
        "tar --extract --touch --directory UPLOAD/bundle",
        f"ssh -t -- ada@board sudo bash {script}",
        "ssh -n -- ada@board rm -rf UPLOAD",
        "ssh -O exit -- ada@board",
    ]
    pips = [call for call in calls if " pip " in call]
    assert len(pips) == 5
    assert all("--no-index --find-links UPLOAD/bundle" in call for call in pips)
    assert "systemctl restart ecg-edge.service" in calls
    assert tx2.files(tx2.folder / "tmp") == []


@pytest.mark.parametrize(
    "failing, words",
    [
        ("^ssh", "cannot log in"),
        ("^ssh.*--extract", "Nothing was installed"),
        ("^ssh -t", "was lost"),
    ],
)
def test_a_lost_link(tx2, failing, words):
    tx2.answer(fail=failing)
    assert_fails_with(provision(tx2, "ada@board"), "ada@board", words)
    assert_not_installed(tx2)


@contextmanager
def paused_in(board, call):
    """Provisioning that waits in `call`. On leaving, it is let go and awaited."""
    board.answer(pause=call)
    options = {"env": board.environment, "stdout": subprocess.PIPE, "start_new_session": True}
    # In the background a test inherits an ignored Ctrl-C, which no script can trap.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(board.command("provision.sh"), **options) as process:
        try:
            while not (board.folder / "paused").exists():
                assert process.poll() is None
                time.sleep(0.05)
            yield process
        finally:
            board.answer(pause=None)
            lock = os.open(str(board.root / "opt"), os.O_RDONLY)
            fcntl.flock(lock, fcntl.LOCK_EX)
            os.close(lock)


def test_a_terminal_that_hangs_up_does_not_stop_it_half_way(tx2):
    with paused_in(tx2, "pycuda==") as process:
        os.killpg(process.pid, signal.SIGHUP)
        process.wait()
        process.stdout.close()
        assert_fails_with(provision(tx2), "still running", "tail -f /var/log/")
    assert "systemctl restart ecg-edge.service" in tx2.calls()
    assert "== Done" in (tx2.root / "var/log/ecg-edge-provision.log").read_text()


def test_ctrl_c_stops_it(tx2):
    with paused_in(tx2, "pycuda==") as process:
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait() == 1
    assert_not_installed(tx2)


def test_a_bundle_that_is_damaged_unfinished_or_for_another_jetpack(tx2):
    assert_succeeds(tx2.run("bundle.sh", "--jetpack", "5", "bundle"))
    assert_fails_with(provision(tx2, "--bundle", "bundle"), "another JetPack", "--jetpack 4")
    write(tx2.folder, {"bundle/notes.txt": "mine"})
    assert_succeeds(tx2.run("bundle.sh", "--jetpack", "4.6", "bundle"))
    names = tx2.files(tx2.folder / "bundle")
    assert [name for name in names if name.startswith("n")] == ["notes.txt", "numpy==1.19.5.whl"]
    write(tx2.folder, {"bundle/numpy==1.19.5.whl": "cut"})
    assert_fails_with(provision(tx2, "--bundle", "bundle"), "damaged")
    assert_fails_with(provision(tx2, "--bundle", "nowhere"), "not a finished bundle")
    assert tx2.calls() == []


def test_bundling_names_what_is_compiled_and_spares_other_files(tx2):
    tx2.answer(fail="pycuda==")
    assert_fails_with(tx2.run("bundle.sh", "bundle"), "network")
    assert list(tx2.folder.glob("bundle*")) == []
    assert_fails_with(tx2.run("bundle.sh", "checkout"), "no bundle")
    tx2.answer(fail=None)
    assert (
        "Built on the board: paho-mqtt==1.6.1 pycuda==2022.1"
        in tx2.run("bundle.sh", "bundle").stdout
    )
    assert "--python-version 3.6.9" in tx2.calls()[0]
    assert "up to date" in tx2.run("bundle.sh", "bundle").stdout
    assert tx2.calls() == []
