"""The `ports` command."""

import json
from typing import Any, Dict

import click

from edge.cli.common import inform, json_option
from edge.errors import EdgeError
from edge.outputs.wording import write_line
from edge.sources.port.listing import Port, hidden_adapter_hints, list_ports
from edge.sources.port.opening import identify


@click.command()
@click.option(
    "--probe",
    is_flag=True,
    help="Open each likely port and find its board. This restarts Arduinos, and may send bytes.",
)
@json_option
def ports(probe: bool, as_json: bool) -> None:
    """List the serial ports. None is opened, unless you ask."""
    found = list_ports()
    names = max((len(port.name) for port in found), default=0)
    for port in found:
        fields = _fields(port, probe)
        if as_json:
            print(json.dumps(fields), flush=True)
            continue
        line = f"{port.name:<{names}}  {port.usb_id or '-':<9}  {port.description}"
        if fields["board"]:
            line += f": {fields['board']} at {fields['baud']} baud"
        elif port.likely:
            line += " (likely)"
        write_line(line)
        if fields["hint"]:
            write_line(f"  {fields['hint']}")
    for hint in hidden_adapter_hints():
        inform(hint)
    if not found:
        inform("There is no serial port. Plug a board in, or try 'ecg-edge simulate'.")


def _fields(port: Port, probe: bool) -> Dict[str, Any]:
    board, baud, hint = None, None, port.hint
    if probe and port.likely:
        try:
            board, baud = identify(port.name)
        except EdgeError as error:
            hint = str(error)
    return {
        "type": "port",
        "source": port.name,
        "usb_id": port.usb_id,
        "description": port.description,
        "likely": port.likely,
        "board": board,
        "baud": baud,
        "hint": hint,
    }
