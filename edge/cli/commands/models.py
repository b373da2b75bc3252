"""The `models` command."""

import json
from typing import Optional

import click

from edge.cli.common import json_option
from edge.models.store import DEFAULT_MODEL, model_folder, shipped_models
from edge.outputs.wording import write_lines
from edge.tasks.registry import load_any_model


@click.command()
@click.argument("name", metavar="[NAME|PATH]", required=False)
@json_option
def models(name: Optional[str], as_json: bool) -> None:
    """List the shipped models, or check one and show its card."""
    for each in [name] if name else shipped_models():
        model = load_any_model(each)
        weights = sum(network.weight_count() for network in model.parts.values())
        kind, levels = model.kind, model.levels or None
        if as_json:
            fields = {
                "type": "model",
                "source": each,
                "name": model.name,
                "default": each == DEFAULT_MODEL,
                "description": model.description,
                "classes": model.classes,
                "rate": model.rate,
                "kind": kind,
                "levels": levels,
                "weights": weights,
            }
            print(json.dumps(fields))
            continue
        size = f"{levels} levels" if levels else kind
        lines = [
            f"{model.name}{' (default)' if each == DEFAULT_MODEL else ''}: {model.description}",
            f"  {size}, {weights:,} weights; {', '.join(model.classes)}",
        ]
        card = model_folder(each) / "CARD.md"
        if name and card.is_file():
            lines += ["", *card.read_text("utf-8", "replace").splitlines()]
        write_lines(lines)
