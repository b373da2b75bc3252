"""The kinds of model, and the loading of a model of any of them."""

from pathlib import Path
from typing import Any, Dict, Optional, Union

from edge.engines.scales import read_scales, with_scales
from edge.errors import EdgeError
from edge.models.base import AnyModel
from edge.models.entries import Arrays, Entry, tuple_of, typed
from edge.models.rhythm import RhythmModel
from edge.models.store import model_folder, read_model
from edge.tasks.base import Task
from edge.tasks.beats.task import BeatTask
from edge.tasks.rhythm.task import RhythmTask
from edge.tasks.twelve_lead.task import TwelveLeadTask

TASKS: Dict[str, Task[Any]] = {
    task.model_class.kind: task for task in (RhythmTask(), BeatTask(), TwelveLeadTask())
}


def task_of(model: AnyModel) -> Task[Any]:
    """The entry for a model's kind."""
    return TASKS[model.kind]


def rhythm_model(model: AnyModel) -> RhythmModel:
    """The model, if it decides the rhythm of one lead."""
    if not isinstance(model, RhythmModel):
        raise EdgeError(f"{model.name} {task_of(model).not_a_rhythm_model}")
    return model


def load_model(name_or_path: Union[str, Path], precision: Optional[str] = None) -> RhythmModel:
    """`load_any_model`, for a rhythm model."""
    return rhythm_model(load_any_model(name_or_path, precision))


def load_any_model(name_or_path: Union[str, Path], precision: Optional[str] = None) -> AnyModel:
    """Read and check a model, and with it the scales in its folder if `precision` needs them."""
    folder = model_folder(name_or_path)
    model = read_model(folder, _model_from)
    return with_scales(model, read_scales(model, folder)) if precision == "int8" else model


def _model_from(manifest: Entry, arrays: Arrays) -> AnyModel:
    name, description = typed(manifest["name"], str), typed(manifest["description"], str)
    head = (name, description, tuple_of(manifest["classes"], str))
    kind = manifest.get("kind", RhythmModel.kind)
    if not isinstance(kind, str) or kind not in TASKS:
        raise ValueError(f"it is of the unknown kind {kind!r:.40}")
    return TASKS[kind].model_from(head, manifest, arrays)
