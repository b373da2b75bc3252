"""The `import` command."""

import re
from pathlib import Path
from typing import Any, Optional, Tuple

import click

from edge.cli.common import POSITIVE, Number, inform, warn
from edge.deploy.importing.account import findings, warnings
from edge.deploy.importing.class_output import FORMS
from edge.deploy.importing.importer import Request, import_onnx, name_for_folder
from edge.leads import LEADS
from edge.models.store import save_model
from edge.outputs.wording import write_lines
from edge.sources.lead_names import standard_lead
from edge.tasks.window.preparation import NORMALISATIONS


def _names(context: Any, option: Any, text: str) -> Tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def _leads(context: Any, option: Any, text: Optional[str]) -> Tuple[str, ...]:
    """A standard lead gets its usual spelling, by which it is derived."""
    spelling = {name.lower(): name for name in LEADS}
    names = () if text is None else _names(context, option, text)
    return tuple(spelling.get(standard_lead(name) or "", name) for name in names)


def _layout(context: Any, option: Any, text: Optional[str]) -> Optional[str]:
    if text is None:
        return None
    letters = text.upper().translate(str.maketrans("BL", "NT"))
    if not re.fullmatch("[NCT]+", letters) or letters.count("T") != 1 or letters.count("N") > 1:
        raise click.BadParameter("Give a letter for each axis, with one T and at most one N.")
    return letters


@click.command("import")
@click.argument("file", metavar="MODEL.onnx", type=click.Path(path_type=Path, readable=False))
@click.option("--rate", type=POSITIVE, metavar="HZ", required=True, help="As it was trained.")
@click.option(
    "--classes",
    metavar="A,B,C",
    required=True,
    callback=_names,
    help="In the order of its outputs. A single output takes two: for no, and for yes.",
)
@click.option(
    "--leads",
    metavar="I,II,...",
    callback=_leads,
    help="The leads that it reads, in the order of its input. By default it reads any one.",
)
@click.option(
    "--normalise",
    type=click.Choice(NORMALISATIONS),
    default="none",
    show_default=True,
    help="Give it millivolts, or each lead's window with a mean of 0 and a deviation of 1.",
)
@click.option(
    "--band",
    nargs=2,
    type=Number(min=0),
    default=(0, 0),
    metavar="LOW HIGH",
    help="Filter each window to this band, in Hz. A 0 leaves that side open.",
)
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", required=True, help="The new folder."
)
@click.option("--force", is_flag=True, help="Replace a model that is in that folder.")
@click.option(
    "--samples", type=click.IntRange(min=1), metavar="N", help="The window's length, if it is free."
)
@click.option(
    "--layout",
    metavar="AXES",
    callback=_layout,
    help="The input's axes, such as NCT or NTC: N for the batch, T for time, C for any other.",
)
@click.option("--output", type=click.Choice(FORMS), help="What the output holds.")
@click.option("--output-name", metavar="NAME", help="Which of several outputs holds the classes.")
@click.option(
    "--otherwise",
    metavar="NAME",
    help="With a sigmoid for each class: the label when none is likely.",
)
@click.option(
    "--convert/--no-convert", default=True, help="Convert it for the native kernels if that works."
)
def import_(file: Path, out: Path, force: bool, **request: Any) -> None:
    """Make a model folder from your own ONNX network.

    The network must classify a fixed window. Its length, its layout and the form of its
    output are found out, unless you give them.
    """
    imported = import_onnx(file, Request(name_for_folder(out, file, force), **request))
    save_model(imported.model, out)
    write_lines(findings(imported))
    for line in warnings(imported):
        warn(line)
    inform(f"Wrote {out}. Give that as --model.")
