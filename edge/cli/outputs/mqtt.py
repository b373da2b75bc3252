"""`--mqtt`, and the options that go with it."""

from pathlib import Path
from typing import Any, Callable, Optional

import click

from edge.errors import EdgeError
from edge.outputs.base import Output

__all__ = ["open_output", "options"]

_PATHS = (
    ("--mqtt-password-file", "FILE", "Holds the password. Or set ECG_EDGE_MQTT_PASSWORD."),
    ("--mqtt-ca", "FILE", "Trust this authority's certificates, and not the system's."),
    ("--mqtt-cert", "FILE", "This device's certificate, if the broker asks for one."),
    ("--mqtt-key", "FILE", "Its private key, unless the certificate's file holds it."),
    ("--mqtt-queue", "DIR", "Where events wait. By default ~/.local/state/ecg-edge/mqtt."),
)


def options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that `open_output` takes."""
    path = click.Path(path_type=Path, readable=False)
    for flag, metavar, text in reversed(_PATHS):
        command = click.option(flag, type=path, metavar=metavar, help=text)(command)
    command = click.option(
        "--mqtt-device", metavar="NAME", help="This monitor's name. By default the host's."
    )(command)
    return click.option(
        "--mqtt", metavar="URL", help="Report to a broker: mqtt[s]://[USER@]HOST[:PORT][/PREFIX]."
    )(command)


def open_output(
    notify: Callable[..., None],
    mqtt: Optional[str] = None,
    mqtt_device: Optional[str] = None,
    mqtt_password_file: Optional[Path] = None,
    mqtt_ca: Optional[Path] = None,
    mqtt_cert: Optional[Path] = None,
    mqtt_key: Optional[Path] = None,
    mqtt_queue: Optional[Path] = None,
) -> Optional[Output]:
    """The output, which connects in the background, or None without `--mqtt`."""
    files = (mqtt_password_file, mqtt_ca, mqtt_cert, mqtt_key)
    if mqtt is None:
        if any(each is not None for each in (mqtt_device, mqtt_queue, *files)):
            raise EdgeError("An --mqtt-... option is given, but no broker. Add --mqtt URL.")
        return None
    # ssl and sqlite3 would slow the start of every other run.
    from edge.outputs.mqtt.access import access_from_url
    from edge.outputs.mqtt.output import MqttOutput

    return MqttOutput(access_from_url(mqtt, *files), notify, mqtt_device, mqtt_queue)
