"""The `ecg-edge` command, and its exit statuses: 0 done, 1 failed, 2 wrong usage."""

import codecs
import gc
import importlib
import keyword
import locale
import os
import pkgutil
import sys
from pathlib import Path
from typing import List, Optional

import click

from edge import __version__
from edge.cli import commands
from edge.cli.common import report_error
from edge.errors import EdgeError, UsageError


class _Commands(click.Group):
    """Imports a command only when it is needed, so that `monitor` starts at once."""

    def list_commands(self, ctx: click.Context) -> List[str]:
        return sorted(module.name.rstrip("_") for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> Optional[click.Command]:
        if cmd_name not in self.list_commands(ctx):
            return None
        name = cmd_name + "_" * keyword.iskeyword(cmd_name)
        return getattr(importlib.import_module(f"{commands.__name__}.{name}"), name)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="ecg-edge %(version)s")
def program() -> None:
    """A live ECG rhythm monitor. It is not a medical device.

    Start with 'ecg-edge demo'.
    """


def main() -> None:
    """Run the command line."""
    # At its usual 700, the collector walks a block's decisions, and all of pandas, over and over.
    gc.set_threshold(50_000)
    if codecs.lookup(locale.getpreferredencoding()).name == "ascii":
        # On Python 3.6 click refuses to start in the C locale, which is what a service gets.
        os.environ["LC_ALL"] = "C.UTF-8"
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # it is closed, and a port or a file would get its number
            setattr(sys, name, Path(os.devnull).open(mode))  # noqa: SIM115
    try:
        program(prog_name="ecg-edge")
    except EdgeError as error:
        report_error(error)
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        report_error(EdgeError(f"{error.strerror or error}{where}."))
        sys.exit(1)
