"""The kinds of model, and the loading of a model of any of them."""

import importlib
from pathlib import Path
from typing import Any, Optional, Tuple, Union

from edge.errors import EdgeError
from edge.models.base import AnyModel
from edge.models.entries import Arrays, Entry, tuple_of, typed
from edge.models.rhythm import RhythmModel
from edge.models.scales import read_scales
from edge.models.store import model_folder, read_model
from edge.tasks.base import Task

# By the manifest's `kind`. Each is imported when it is first needed, so that a monitor starts soon.
TASKS = {
    "rhythm": ("edge.tasks.rhythm.task", "RhythmTask"),
    "beats": ("edge.tasks.beats.task", "BeatTask"),
    "twelve-lead": ("edge.tasks.twelve_lead.task", "TwelveLeadTask"),
    "window": ("edge.tasks.window.task", "WindowTask"),
    "twelve-lead-findings": ("edge.tasks.twelve_lead.task", "FindingsTask"),
}


def task_of(model: AnyModel) -> Task[Any]:
    """The entry for a model's kind."""
    return _task(model.kind)


def rhythm_model(model: AnyModel) -> RhythmModel:
    """The model, if it decides the rhythm of one lead."""
    if not isinstance(model, RhythmModel):
        raise EdgeError(f"{model.name} {task_of(model).not_a_rhythm_model}")
    return model


def load_model(name_or_path: Union[str, Path], precision: Optional[str] = None) -> RhythmModel:
    """`load_any_model`, for a rhythm model."""
    return rhythm_model(load_any_model(name_or_path, precision))


def load_any_model(
    name_or_path: Union[str, Path],
    precision: Optional[str] = None,
    gain: Optional[Tuple[float, float]] = None,
) -> AnyModel:
    """Read and check a model, and with it the scales in its folder if `precision` needs them.

    `gain` is as for `Task.with_gain`.
    """
    folder = model_folder(name_or_path)
    model = read_model(folder, _model_from)
    if gain is not None:
        model = task_of(model).with_gain(model, gain)
    return model.replaced(scales=read_scales(model, folder)) if precision == "int8" else model


def _task(kind: str) -> Task[Any]:
    module, name = TASKS[kind]
    return getattr(importlib.import_module(module), name)()


def _model_from(manifest: Entry, arrays: Arrays) -> AnyModel:
    name, description = typed(manifest["name"], str), typed(manifest["description"], str)
    head = (name, description, tuple_of(manifest["classes"], str))
    kind = manifest.get("kind", RhythmModel.kind)
    if not isinstance(kind, str) or kind not in TASKS:
        raise ValueError(f"it is of the unknown kind {kind!r:.40}")
    return _task(kind).model_from(head, manifest, arrays)
