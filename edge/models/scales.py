"""A model's INT8 scales, which lie in its folder and are tied to its weights."""

import json
from pathlib import Path
from typing import Any

from edge.atomic import write_atomically
from edge.errors import EdgeError
from edge.models.base import AnyModel
from edge.models.graph import Scales
from edge.models.store import SHIPPED, fingerprint, shipped_models

FORMAT = "ecg-edge-int8-scales"
VERSION = 1
STEPS = 127  # of INT8, on each side of zero
SCALES = "int8-scales.json"
_REMEDY = "Run 'ecg-edge calibrate' on your recordings, with the same --model."


def weights_hash(model: AnyModel) -> str:
    """The model's fingerprint, but blind to its wording and fusion, which no network reads."""
    return fingerprint(model.networks_only())


def scales_of(model: AnyModel) -> Scales:
    """The scales that a model carries, or else those that ship under its name."""
    if model.scales is not None:
        return model.scales
    if model.name not in shipped_models():
        raise EdgeError(f"The model {model.name} has no INT8 scales. {_REMEDY}")
    return read_scales(model, SHIPPED / model.name)


def write_scales(scales: Scales, folder: Path) -> None:
    """Store scales in a model's folder."""
    stored = {"format": FORMAT, "version": VERSION, **scales._asdict()}
    write_atomically(folder / SCALES, (json.dumps(stored, indent=1) + "\n").encode("ascii"))


def read_scales(model: AnyModel, folder: Path) -> Scales:
    """Read and check the scales in `folder`."""
    path = folder / SCALES
    if not path.is_file():
        raise EdgeError(f"The model in {folder} has no INT8 scales. {_REMEDY}")
    try:
        return _checked(json.loads(path.read_bytes()), model, path)
    except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise EdgeError(f"{path} is damaged ({error!s:.80}). {_REMEDY}") from error


def _checked(stored: Any, model: AnyModel, path: Path) -> Scales:
    if stored["format"] != FORMAT:
        raise ValueError("it holds no scales")
    if stored["version"] != VERSION:
        raise EdgeError(f"{path} is not of format version {VERSION}. Upgrade ecg-edge.")
    if stored["weights"] != weights_hash(model):
        raise EdgeError(f"{path} is stale: it was made for other weights. {_REMEDY}")
    levels = tuple({int(at): step for at, step in level.items()} for level in stored["levels"])
    if list(map(sorted, levels)) != [model.scaled_layers(part) for part in model.parts]:
        raise ValueError("its layers are not the model's")
    steps = (step for level in levels for step in level.values())
    if not all(type(step) in (int, float) and 1e-30 < step < 1e30 for step in steps):
        raise ValueError("a scale is not a positive number")
    return Scales(stored["weights"], str(stored["method"]), levels)
