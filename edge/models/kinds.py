"""The three kinds of model. Each has a name, classes, a rate and numbered `parts`."""

from typing import Callable, Union

import numpy as np

from edge.errors import EdgeError
from edge.models.beat_model import BeatModel
from edge.models.leads_model import LeadsModel
from edge.models.model import Model

AnyModel = Union[Model, BeatModel, LeadsModel]
RunPart = Callable[[int, np.ndarray], np.ndarray]  # a part's results for a batch of its inputs

KINDS = {Model: "rhythm", BeatModel: "beats", LeadsModel: "twelve-lead"}


def rhythm_model(model: AnyModel) -> Model:
    """The model, if it decides the rhythm of one lead."""
    if isinstance(model, BeatModel):
        raise EdgeError(
            f"{model.name} labels beats, and this needs a rhythm model. "
            "Give it to 'ecg-edge classify', 'monitor' or 'report'."
        )
    if isinstance(model, LeadsModel):
        raise EdgeError(
            f"{model.name} needs twelve leads, and this reads one. "
            "Give a twelve-lead file to 'ecg-edge classify' or 'report'."
        )
    return model
