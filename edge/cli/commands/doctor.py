"""The `doctor` command."""

import json

import click

from edge.cli.common import json_option
from edge.outputs.wording import write_line
from edge.system.doctor import PROBLEM, Check, examine


@click.command()
@json_option
def doctor(as_json: bool) -> None:
    """Describe this machine, and say how to mend what is wrong."""
    problems = 0
    for check in examine():
        problems += check.state == PROBLEM
        (_print_json if as_json else _print_lines)(check)
    if not as_json:
        write_line("")
        write_line(f"Problems: {problems}." if problems else "No problems.")


def _print_json(check: Check) -> None:
    fields = {"state": check.state, "finding": check.message, "remedy": check.remedy}
    print(json.dumps({"type": "check", "source": check.subject, **fields}), flush=True)


def _print_lines(check: Check) -> None:
    state = check.state.upper() if check.state == PROBLEM else check.state
    heading = f"{state:<9}{check.subject:<13}"
    write_line(heading + check.message)
    if check.remedy:
        write_line(" " * len(heading) + f"-> {check.remedy}")
