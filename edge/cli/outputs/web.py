"""The options of the live page."""

import os
from pathlib import Path
from typing import Any, Callable, Optional, Sequence, Tuple

import click

from edge.errors import EdgeError
from edge.outputs.base import Output

_TOKEN_VARIABLE = "ECG_EDGE_WEB_TOKEN"
_LONGEST_TOKEN_FILE = 4096


def _address(context: Any, option: Any, text: Optional[str]) -> Optional[Tuple[str, int]]:
    if text is None:
        return None
    from edge.outputs.web.access import parse_address

    try:
        return parse_address(text)
    except EdgeError as error:
        raise click.BadParameter(str(error)) from None


def options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that `open_output` takes."""
    for option in (
        click.option(
            "--web-name",
            "web_names",
            metavar="NAME",
            multiple=True,
            help="A further host name by which browsers may ask for the page.",
        ),
        click.option(
            "--web-token-file",
            metavar="FILE",
            help=f"Holds the page's token. By default the token is ${_TOKEN_VARIABLE}.",
        ),
        click.option(
            "--web",
            metavar="[HOST:]PORT",
            callback=_address,
            help="Serve a live page. Any HOST but loopback, the default, needs a token.",
        ),
    ):
        command = option(command)
    return command


def open_output(
    notify: Callable[..., None],
    web: Optional[Tuple[str, int]] = None,
    web_token_file: Optional[str] = None,
    web_names: Sequence[str] = (),
) -> Optional[Output]:
    """Start serving the page, if that was asked for."""
    if web is None:
        if web_token_file or web_names:
            raise click.UsageError("--web-token-file and --web-name need --web.")
        return None
    from edge.outputs.web.access import Access
    from edge.outputs.web.page import LivePage
    from edge.pipeline.spectrogram import WithSpectrogram

    host, port = web
    page = LivePage(Access(host, _token(web_token_file), web_names), port, notify, _sensors())
    notify("web", f"The live page is at {page.url}", warning=False)
    return WithSpectrogram(page)


def _token(file: Optional[str]) -> Optional[str]:
    if file is None:
        return os.environ.get(_TOKEN_VARIABLE, "").strip() or None
    try:
        with Path(file).open("rb") as opened:
            return opened.read(_LONGEST_TOKEN_FILE).decode("utf-8-sig", "replace").strip()
    except OSError as error:
        raise EdgeError(
            f"Cannot read the token in {file}: {error.strerror}. Check --web-token-file."
        ) from error


def _sensors(root: Path = Path("/")) -> Callable[[], Any]:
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
