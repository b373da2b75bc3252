"""Open the outputs that the options ask for. Each is imported only then, to keep the start fast."""

import re
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Callable, Dict, Iterator, NamedTuple, Optional, Sequence, Tuple, Union

from edge.errors import EdgeError, UsageError
from edge.outputs.base import FanOut, Notify, Output

PathLike = Union[str, Path]

RECORD_HOURS = 24
_UNITS = {"M": 10**6, "G": 10**9, "T": 10**12}


class OutputOptions(NamedTuple):
    """The options of the outputs, named as on the command line."""

    record: Optional[PathLike] = None
    record_hours: Optional[float] = None
    record_quota: Union[str, int, None] = None
    on_alarm: Union[str, Sequence[str], None] = None
    mqtt: Optional[str] = None
    mqtt_device: Optional[str] = None
    mqtt_password_file: Optional[PathLike] = None
    mqtt_ca: Optional[PathLike] = None
    mqtt_cert: Optional[PathLike] = None
    mqtt_key: Optional[PathLike] = None
    mqtt_queue: Optional[PathLike] = None
    mqtt_file_names: bool = False
    web: Union[str, int, Tuple[str, int], None] = None
    web_token_file: Optional[PathLike] = None
    web_name: Union[str, Sequence[str]] = ()


def take_output_options(options: Dict[str, Any]) -> OutputOptions:
    """Remove the outputs' options from `options`, and return them."""
    return OutputOptions(
        **{key: options.pop(key) for key in OutputOptions._fields if key in options}
    )


def parse_quota(size: Union[str, int]) -> int:
    """The bytes of a size such as "1.5G"."""
    if isinstance(size, str):
        match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) ?([MGT])B?", size.strip().upper())
        quota = round(float(match.group(1)) * _UNITS[match.group(2)]) if match else 0
    else:
        quota = int(size)
    if quota < _UNITS["M"]:
        raise EdgeError(f"{size!r} is no size of 1M or more. Write it as 500M or 1.5G.")
    return quota


@contextmanager
def open_outputs(view: Output, options: OutputOptions, replay: bool = False) -> Iterator[Output]:
    """One output that feeds `view` and all that `options` ask for. Files are a `replay`."""
    for key, value in options._asdict().items():
        needed = key.partition("_")[0]
        if value not in (None, (), False) and getattr(options, needed, True) is None:
            raise UsageError(f"The --{needed}-... options need --{needed}. Add it.")
    # They close in this order, so the signal is safe before anything waits for the network.
    openers = {"record": _recorder, "on_alarm": _command, "mqtt": _broker, "web": _page}
    with FanOut(view) as fan_out:
        for name, open_output in openers.items():
            if getattr(options, name) is not None:
                output = open_output(options, fan_out.notify, replay)
                fan_out.add(f"--{name.replace('_', '-')}", output)
        yield fan_out


def _recorder(options: OutputOptions, notify: Notify, replay: bool) -> Output:
    from edge.outputs.record.recorder import Recorder

    if not options.record:
        raise UsageError("--record needs a folder's name.")
    hours = RECORD_HOURS if options.record_hours is None else options.record_hours
    if not 0.001 <= hours <= 1000:
        raise UsageError(f"--record-hours must be 0.001 to 1,000, not {hours:g}.")
    quota = None if options.record_quota is None else parse_quota(options.record_quota)
    return Recorder(Path(options.record), notify, hours, quota)


def _command(options: OutputOptions, notify: Notify, replay: bool) -> Output:
    from edge.outputs.command import AlarmCommand

    return AlarmCommand(options.on_alarm or (), notify, replay)


def _broker(options: OutputOptions, notify: Notify, replay: bool) -> Output:
    from edge.outputs.mqtt.access import access_from_url
    from edge.outputs.mqtt.output import MqttOutput

    files = (options.mqtt_password_file, options.mqtt_ca, options.mqtt_cert, options.mqtt_key)
    access = access_from_url(options.mqtt or "", *map(_path, files))
    name, queues, file_names = options.mqtt_device, options.mqtt_queue, options.mqtt_file_names
    return MqttOutput(access, notify, name, _path(queues), replay=replay, file_names=file_names)


def _page(options: OutputOptions, notify: Notify, replay: bool) -> Output:
    from edge.outputs.web.access import Access, parse_address, read_token
    from edge.outputs.web.page import LivePage
    from edge.pipeline.spectrogram import WithSpectrogram

    host, port = options.web if isinstance(options.web, tuple) else parse_address(str(options.web))
    names = [options.web_name] if isinstance(options.web_name, str) else options.web_name
    access = Access(host, read_token(_path(options.web_token_file)), names)
    page = LivePage(access, port, notify, open_sensors())
    notify("web", f"The live page is at {page.url}", warning=False)
    return WithSpectrogram(page)


def _path(name: Optional[PathLike]) -> Optional[Path]:
    return None if name is None else Path(name)


def open_sensors(root: Path = Path("/")) -> Callable[[], Any]:
    """What reads a Jetson's power and temperatures. On another machine it finds none."""
    from edge.bench.power import Meter, open_meter
    from edge.outputs.web.state import Machine
    from edge.system import jetson

    if jetson.identify(root) is None:
        return Machine
    meter: Optional[Meter]
    try:
        meter = open_meter(root)
    except EdgeError:
        meter = None  # JetPack 4 lets only root read it

    def read() -> Machine:
        try:
            watts = meter() if meter else None
        except (OSError, ValueError):
            watts = None
        return Machine(watts, tuple(jetson.temperatures(root).items()))

    return read
