"""What the commands that take a twelve-lead model share."""

from contextlib import ExitStack
from typing import Any, Mapping, Optional

import click
from click.core import ParameterSource

from edge.backends.base import Runner
from edge.cli.common import open_networks
from edge.engines.scales import load_any_for_precision
from edge.models.leads_model import LeadsModel

_USED = ("model", "backend", "precision")


def open_leads_model(stack: ExitStack, options: Mapping[str, Any]) -> Optional[Runner]:
    """The model's networks until `stack` closes, or None if it reads a single lead.

    Any other of `options` would be ignored, so one that the user gave is refused.
    """
    name, backend, precision = (options[key] for key in _USED)
    model = load_any_for_precision(name, precision)
    if not isinstance(model, LeadsModel):
        return None
    context = click.get_current_context()
    for key in options:
        if key not in _USED and context.get_parameter_source(key) == ParameterSource.COMMANDLINE:
            flag = key.replace("_", "-")
            raise click.UsageError(f"--{flag} has no use with a twelve-lead model. Leave it out.")
    return stack.enter_context(open_networks(model, backend, precision))
