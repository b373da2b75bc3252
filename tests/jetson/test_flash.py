import hashlib
import io
import tarfile

import pytest

from tests.commands import assert_fails_with
from tests.jetson.boards import write
from tests.jetson.stage import STAND_IN, Stage, assert_succeeds

pytestmark = pytest.mark.desktop

DRIVERS = "Jetson_Linux_R32.7.6_aarch64.tbz2"
ROOTFS = "Tegra_Linux_Sample-Root-Filesystem_R32.7.6_aarch64.tbz2"
NVIDIA_SUM = "8818e8219beaf6876e71b25fdc72f96efe911046fa7a56f4db319d7c415fad0e"
TREE = "downloads/ecg-edge-l4t/Linux_for_Tegra"
MODULES = {
    "tx2": ("7c18", "jetson-tx2-devkit"),
    "tx2i": ("7018", "jetson-tx2-devkit-tx2i"),
    "tx2-4gb": ("7418", "jetson-tx2-devkit-4gb"),
    "tx2-nx": ("7c18", "jetson-xavier-nx-devkit-tx2-nx"),
}
PASSWORD = " pa55: $(word) 'é\\ "
CONSENT = f"{PASSWORD}\n{PASSWORD}\nerase\n"
CREATE_USER = "l4t_create_default_user.sh -u jetson -p replaced-below -n ecg-edge"
SET_PASSWORD = f"chpasswd --root {TREE}/rootfs --crypt-method SHA512"
FLASH = "flash.sh jetson-tx2-devkit mmcblk0p1"


def pack(path, files, stand_ins=()):
    with tarfile.open(str(path), "w:bz2") as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
        for name in stand_ins:
            member = tarfile.TarInfo(name)
            member.type, member.linkname = tarfile.SYMTYPE, str(STAND_IN)
            archive.addfile(member)


def pack_rootfs(stage, ubuntu="18.04"):
    files = {"etc/lsb-release": f"DISTRIB_RELEASE={ubuntu}\n", "etc/passwd": "root:x:0:0\n"}
    pack(stage.folder / "downloads" / ROOTFS, {f"./{name}": text for name, text in files.items()})


def usb(*products, first_device=7):
    lines = ["Bus 001 Device 001: ID 1d6b:0002 Linux Foundation 2.0 root hub"]
    for device, product in enumerate(products, first_device):
        lines.append(f"Bus 001 Device {device:03}: ID 0955:{product} NVidia Corp.")
    return "\n".join(lines)


@pytest.fixture
def pc(tmp_path):
    stage = Stage(tmp_path)
    drivers = tmp_path / "downloads" / DRIVERS
    drivers.parent.mkdir()
    names = ["rootfs/README.txt", *(f"{config}.conf" for _, config in MODULES.values())]
    tools = ("flash.sh", "apply_binaries.sh", "tools/l4t_create_default_user.sh")
    files = {f"Linux_for_Tegra/{name}": "" for name in names}
    pack(drivers, files, [f"Linux_for_Tegra/{tool}" for tool in tools])
    pack_rootfs(stage)
    host = {"etc/os-release": 'VERSION_ID="18.04"\n', "proc/sys/fs/binfmt_misc/qemu-aarch64": ""}
    write(stage.root, host)
    stage.answer(uname="Linux x86_64", mount="ext4 rw,relatime", lsusb=usb("7c18"))
    stage.answer(drivers_sum=hashlib.sha256(drivers.read_bytes()).hexdigest())
    stage.answer(nvidia_sum=NVIDIA_SUM)
    return stage


def flash(pc, *options, typed=CONSENT):
    return pc.run("flash.sh", "--module", "tx2", *options, "downloads", typed=typed)


def assert_nothing_happened(pc):
    assert pc.calls() == []
    assert not (pc.folder / TREE).parent.exists()


@pytest.mark.parametrize("module", MODULES)
def test_each_module_is_flashed_with_its_own_configuration(pc, module):
    product, config = MODULES[module]
    pc.answer(lsusb=usb(product))
    shared_id = product == "7c18"
    result = pc.run("flash.sh", "downloads", typed=f"{module}\n" * shared_id + CONSENT)
    assert_succeeds(result)
    assert ("Two modules" in result.stdout) == shared_id
    assert pc.calls() == [
        "apply_binaries.sh ",
        CREATE_USER,
        SET_PASSWORD,
        f"flash.sh {config} mmcblk0p1",
    ]
    assert f"at USB bus 001, device 007 (0955:{product})" in result.stdout


def test_the_image_holds_the_source_and_nothing_built_or_private(pc):
    assert_succeeds(flash(pc))
    files = pc.files(pc.folder / TREE / "rootfs/usr/local/src/ecg-edge")
    assert {"setup.py", "edge/a.py", "jetson/provision.sh"} <= set(files)
    assert not {"edge/x86.so", ".git"} & set(files)


def test_the_password_reaches_chpasswd_and_nothing_else(pc):
    pc.environment.update(SHELLOPTS="xtrace", PASSWORD="exported by the caller")
    result = flash(pc)
    assert_succeeds(result)
    assert "pa55" not in result.stdout + result.stderr
    files = [path for path in pc.folder.rglob("*") if path.is_file() and not path.is_symlink()]
    assert [path.name for path in files if b"pa55" in path.read_bytes()] == ["chpasswd-input"]
    assert (pc.folder / "chpasswd-input").read_text("utf-8") == f"jetson:{PASSWORD}\n"


def test_a_dry_run_prints_the_steps_of_a_real_one(pc):
    def steps(result):
        return [line for line in pc.tidy(result.stdout).splitlines() if line.startswith("+ ")]

    pc.answer(uid=1000)
    dry = flash(pc, "--dry-run", "--accept-license", typed="")
    assert_succeeds(dry)
    assert_nothing_happened(pc)
    assert steps(dry)[:2] == [
        f"+ tar -I lbzip2 -xpf downloads/{DRIVERS} -C downloads/ecg-edge-l4t",
        f"+ tar -I lbzip2 -xpf downloads/{ROOTFS} --numeric-owner -C {TREE}/rootfs",
    ]
    pc.answer(uid=0)
    assert steps(dry) == steps(flash(pc, "--accept-license"))
    assert f"{CREATE_USER} --accept-license" in pc.calls()


def test_a_dry_run_for_a_named_module_needs_no_board_no_archives_and_no_tools(pc):
    pc.answer(uid=1000, lsusb="", gigabytes=1)
    (pc.folder / "bin" / "lbzip2").unlink()
    result = pc.run("flash.sh", "--dry-run", "--module", "tx2-nx")
    assert_succeeds(result)
    assert_nothing_happened(pc)
    assert "./flash.sh jetson-xavier-nx-devkit-tx2-nx mmcblk0p1" in result.stdout
    assert result.stderr.count("a real run would stop here") == 3


@pytest.mark.parametrize(
    "failing, redone",
    [
        ("^apply_binaries", ["apply_binaries.sh ", CREATE_USER]),
        ("^l4t_create", [CREATE_USER]),
        ("^chpasswd", []),
        ("^flash", []),
    ],
)
def test_a_second_run_goes_on_from_the_failure(pc, failing, redone):
    pc.answer(fail=failing)
    assert_fails_with(flash(pc), "again")
    assert pc.calls()[-1].startswith(failing[1:])
    (pc.folder / TREE / "half-done").touch()
    pc.answer(fail=None)
    assert_succeeds(flash(pc))
    assert pc.calls() == [*redone, SET_PASSWORD, FLASH]
    assert (pc.folder / TREE / "half-done").exists() == (failing != "^apply_binaries")


def test_another_account_gets_a_new_tree_unless_something_is_mounted_in_the_old(pc):
    assert_succeeds(flash(pc))
    write(pc.root, {"proc/mounts": f"udev {pc.folder / TREE}/rootfs/dev devtmpfs rw 0 0\n"})
    assert_fails_with(flash(pc, "--user", "ada"), "mounted", "Restart")
    assert (pc.folder / TREE / "rootfs/etc/passwd").exists()
    write(pc.root, {"proc/mounts": ""})
    assert_succeeds(flash(pc, "--user", "ada"))
    accounts = (pc.folder / TREE / "rootfs/etc/passwd").read_text().splitlines()
    assert [line.split(":")[0] for line in accounts] == ["root", "ada"]


@pytest.mark.parametrize(
    "answers, words",
    [
        ({"lsusb": usb()}, ["No Jetson", "hold REC"]),
        ({"lsusb": usb("7020")}, ["running", "hold REC"]),
        ({"lsusb": usb("7c18", "7019")}, ["2 Jetsons", "Unplug"]),
        ({"lsusb": usb("7018")}, ["is no TX2,", "--module"]),
        ({"gigabytes": 12}, ["12 GB free", "45 GB", "--work"]),
        ({"mount": "fuseblk rw"}, ["fuseblk", "--work"]),
        ({"mount": "ext4 rw,noexec,relatime"}, ["noexec", "--work"]),
        ({"uname": "Linux aarch64"}, ["x86-64"]),
        ({"uid": 1000}, ["sudo"]),
    ],
)
def test_a_host_or_board_that_will_not_do(pc, answers, words):
    pc.answer(**answers)
    assert_fails_with(flash(pc), *words)
    assert_nothing_happened(pc)


def test_another_kind_of_jetson_is_not_erased(pc):
    pc.answer(lsusb=usb("7523"))
    assert_fails_with(pc.run("flash.sh", "downloads", typed=CONSENT), "no TX2", "SDK Manager")
    assert_nothing_happened(pc)


def test_missing_tools_are_named_together(pc):
    for tool in ("lbzip2", "qemu-aarch64-static", "python"):
        (pc.folder / "bin" / tool).unlink()
    assert_fails_with(flash(pc), "sudo apt install lbzip2 qemu-user-static python\n")


@pytest.mark.parametrize("name, cause", [(DRIVERS, "wrong checksum"), (ROOTFS, "damaged")])
def test_a_cut_changed_or_missing_archive(pc, name, cause):
    path = pc.folder / "downloads" / name
    whole = path.read_bytes()
    for broken in (whole[:-20], whole[:60] + bytes([whole[60] ^ 1]) + whole[61:], b"<html>"):
        path.write_bytes(broken)
        assert_fails_with(flash(pc), name, cause, "again")
    path.unlink()
    assert_fails_with(flash(pc), f"has no {name}", "Download")
    assert_nothing_happened(pc)


def test_the_root_file_system_of_another_ubuntu(pc):
    pack_rootfs(pc, "20.04")
    assert_fails_with(flash(pc), ROOTFS, "18.04")
    assert_nothing_happened(pc)


def test_archives_named_in_lower_case(pc):
    for path in (pc.folder / "downloads").iterdir():
        path.rename(path.with_name(path.name.lower()))
    assert_succeeds(flash(pc, "--dry-run"))


@pytest.mark.parametrize(
    "typed, cause",
    [("a\na\nyes\n", "untouched"), ("a\na\n", "untouched"), ("a\nb\n", "differ"), ("", "empty")],
)
def test_without_consent_nothing_happens(pc, typed, cause):
    assert_fails_with(flash(pc, typed=typed), cause)
    assert_nothing_happened(pc)


def test_a_board_that_was_swapped_after_the_question_is_not_erased(pc):
    pc.answer(lsusb_later=usb("7c18", first_device=9))
    assert_fails_with(flash(pc), "no longer", "nothing was erased")
    assert FLASH not in pc.calls()


def test_a_work_folder_with_other_files_is_left_alone(pc):
    write(pc.folder, {"mine/Linux_for_Tegra/kernel.patch": "a week of work"})
    assert_fails_with(flash(pc, "--work", "mine"), "other files")
    assert_fails_with(flash(pc, "--work", "my disk"), "plain letters")
    assert pc.files(pc.folder / "mine") == ["Linux_for_Tegra", "Linux_for_Tegra/kernel.patch"]


@pytest.mark.parametrize(
    "options",
    [["--user", "a;b"], ["--hostname", "-a"], ["--module", "nano"], ["--password=x1"], ["--user"]],
)
def test_wrong_usage(pc, options):
    result = pc.run("flash.sh", "downloads", *options)
    assert result.returncode == 2
    assert options[0].partition("=")[0] in result.stderr
    assert "x1" not in result.stderr
