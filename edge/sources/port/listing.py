"""The serial ports of this machine, and why one may be missing. Nothing here opens a port."""

import grp
from pathlib import Path
from typing import Iterator, List, NamedTuple, Optional

from serial.tools import list_ports as pyserial_ports

from edge.errors import EdgeError

ROOT = Path("/")

# An id names the USB chip, never the protocol. Value: the chip, and the driver that it needs.
_CHIPS = {
    "1a86:7523": ("CH340", "ch341"),
    "1a86:55d4": ("CH9102", "cdc_acm"),
    "0403:6001": ("FT232R", "ftdi_sio"),
    "0403:6015": ("FT231X", "ftdi_sio"),
    "10c4:ea60": ("CP210x", "cp210x"),
    "067b:2303": ("PL2303", "pl2303"),
}
_MAKERS = {
    "2341": "Arduino",
    "2a03": "Arduino",
    "1b4f": "SparkFun",
    "239a": "Adafruit",
    "2e8a": "Raspberry Pi Pico",
    "303a": "ESP32",
    "0483": "STM32",
    "16c0": "Teensy",
    "2e73": "Backyard Brains",
}
_BRLTTY_RULES = ("lib/udev/rules.d/85-brltty.rules", "usr/lib/udev/rules.d/85-brltty.rules")


class Port(NamedTuple):
    """A serial port. `likely` means that ECG boards are attached in this way."""

    name: str
    usb_id: Optional[str]  # as `lsusb` shows it
    description: str
    likely: bool
    hint: Optional[str] = None  # what stands in the way of using it


def list_ports() -> List[Port]:
    """Every serial port, the likely ones first."""
    ports = {}
    for found in pyserial_ports.comports():
        name = found.device
        if found.vid is None:
            bluetooth = Path(name).name.startswith("rfcomm")
            description = "Bluetooth" if bluetooth else "built-in UART"
            ports[name] = Port(name, None, description, bluetooth, console_hint(name))
            continue
        usb_id = f"{found.vid:04x}:{found.pid:04x}"
        known = _CHIPS[usb_id][0] if usb_id in _CHIPS else _MAKERS.get(usb_id[:4])
        ports[name] = Port(name, usb_id, found.product or known or "USB", known is not None)
    for path in (ROOT / "dev").glob("ttyTHS*"):  # pyserial does not know Tegra's names
        ports[str(path)] = Port(str(path), None, "Jetson UART", False, console_hint(str(path)))
    return sorted(ports.values(), key=lambda port: (not port.likely, port.name))


def console_hint(name: str) -> Optional[str]:
    """Advice, if a login console holds the UART. A getty moves its port into the group `tty`."""
    try:
        path = Path(name).resolve()
        if not path.name.startswith(("ttyTHS", "ttyS")):
            return None
        if grp.getgrgid(path.stat().st_gid).gr_name != "tty":
            return None
    except (OSError, KeyError, RuntimeError):
        return None
    return (
        f"A login console holds {name}. On a Jetson, run "
        "'sudo systemctl disable --now nvgetty' and restart, or use another port."
    )


def lasting_name(name: str) -> Optional[str]:
    """The port's name by maker and serial number, which stays when its number changes."""
    aliases = sorted((ROOT / "dev/serial/by-id").glob("*"))
    return next((str(alias) for alias in aliases if alias.resolve() == Path(name).resolve()), None)


def hidden_adapter_hints() -> List[str]:
    """Advice for each USB serial adapter that is plugged in, yet has no port."""
    return list(_hidden_adapters())


def _hidden_adapters() -> Iterator[str]:
    for device in sorted((ROOT / "sys/bus/usb/devices").glob("*")):
        try:
            usb_id = ":".join((device / f).read_text().strip() for f in ("idVendor", "idProduct"))
        except OSError:  # an interface, or a device that has just left
            continue
        if usb_id not in _CHIPS or any(device.glob(f"{device.name}:*/tty*")):
            continue
        chip, driver = _CHIPS[usb_id]
        if chip == "CH340" and any((ROOT / rules).exists() for rules in _BRLTTY_RULES):
            yield (
                "A CH340 is plugged in but has no port: brltty takes it for a braille display. "
                "Unless you use one, run 'sudo apt remove brltty' and plug the board in again."
            )
        else:
            yield (
                f"A {chip} is plugged in but has no port: its driver is not loaded. "
                f"Run 'sudo modprobe {driver}', or build that module if the kernel lacks it."
            )


def only_likely_port() -> str:
    """The port to take when the user names none."""
    likely = [port.name for port in list_ports() if port.likely]
    if len(likely) == 1:
        return likely[0]
    if likely:
        raise EdgeError(f"Several ports may have a board: {', '.join(likely)}. Name the right one.")
    hints = hidden_adapter_hints()
    raise EdgeError(
        hints[0]
        if hints
        else "No port looks like an ECG board's. Plug one in, or name a port from 'ecg-edge ports'."
    )
