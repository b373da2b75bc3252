"""The command line's form of `OutputOptions`."""

from typing import Any, Callable

import click

from edge.cli.common import parsed_by
from edge.monitor.outputs import RECORD_HOURS, parse_quota
from edge.outputs.web.access import TOKEN_VARIABLE, parse_address


def _option(flag: str, metavar: str, text: str, parse: Any = None, **more: Any) -> Any:
    return click.option(
        flag, metavar=metavar, help=text, callback=parse and parsed_by(parse), **more
    )


_OPTIONS = (
    _option(
        "--on-alarm",
        "COMMAND",
        "Run this, with no shell, at each start and end of an alarm. It gets the alarm's JSON line "
        "on standard input.",
    ),
    _option(
        "--web",
        "[HOST:]PORT",
        "Serve a live page. Any HOST but loopback, the default, needs a token.",
        parse_address,
    ),
    _option("--web-token-file", "FILE", f"Holds the page's token. Or set {TOKEN_VARIABLE}."),
    _option("--web-name", "NAME", "A further host name that leads to the page.", multiple=True),
    _option("--record", "DIR", "Keep the signal as EDF+, and the events as JSON lines."),
    _option(
        "--record-hours",
        "HOURS",
        f"Begin a new file after this much signal. By default {RECORD_HOURS}.",
        type=float,
    ),
    _option(
        "--record-quota",
        "SIZE",
        "Delete the oldest recordings in DIR to stay within a size such as 20G.",
        parse_quota,
    ),
    _option("--mqtt", "URL", "Report to a broker: mqtt[s]://[USER@]HOST[:PORT][/PREFIX]."),
    _option("--mqtt-device", "NAME", "This monitor's name. By default the host's."),
    _option("--mqtt-password-file", "FILE", "Holds the password. Or set ECG_EDGE_MQTT_PASSWORD."),
    _option("--mqtt-ca", "FILE", "Trust this authority's certificates, and not the system's."),
    _option("--mqtt-cert", "FILE", "This device's certificate, if the broker asks for one."),
    _option("--mqtt-key", "FILE", "Its private key, unless the certificate's file holds it."),
    _option("--mqtt-queue", "DIR", "Where events wait. By default ~/.local/state/ecg-edge/mqtt."),
    click.option(
        "--mqtt-file-names",
        is_flag=True,
        help="Send the names of files and folders too, though they may be patients' names.",
    ),
)


def output_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that `take_output_options` takes."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
