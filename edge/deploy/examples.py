"""Examples from the user's recordings, to calibrate and to check a model of any kind with."""

import random
from pathlib import Path
from typing import Iterable, List, Optional, Sequence

import numpy as np

from edge.errors import EdgeError
from edge.models.base import AnyModel
from edge.sources.files.annotations import annotated_records
from edge.sources.files.diagnoses import diagnosed_records
from edge.sources.files.labelled import labelled_records
from edge.tasks.registry import task_of


def recording_names(names: Sequence[str]) -> List[str]:
    """`names`, with each labelled folder replaced by those of its records that are not held out."""
    expanded = []
    for name in names:
        if (Path(name) / "REFERENCE.csv").is_file():
            expanded += [str(record.path) for record in labelled_records(Path(name), "train")]
        elif any(Path(name).glob("*.atr")):
            expanded += map(str, annotated_records(Path(name), "train"))
        elif any(Path(name).glob("*.hea")) or any(Path(name).glob("*/*.hea")):
            expanded += [str(record.path) for record in diagnosed_records(Path(name), "train")]
        else:
            expanded.append(name)
    return expanded


def sampled_examples(
    model: AnyModel,
    names: Iterable[str],
    most: int,
    rate: Optional[float],
    lead: Optional[Sequence[str]],
) -> List[np.ndarray]:
    """Up to `most` examples in random order, drawn evenly from recordings of any length."""
    chance = random.Random(0)
    kept: List[np.ndarray] = []
    recorded = task_of(model).recorded_examples
    examples = (each for name in names for each in recorded(model, name, rate, lead))
    for seen, example in enumerate(examples):
        place = int(chance.random() * (seen + 1))  # only random() is the same in every Python
        if len(kept) < most:
            kept.append(example)
            kept[place], kept[-1] = kept[-1], kept[place]
        elif place < most:
            kept[place] = example
    if not kept:
        raise EdgeError(
            "The recordings hold no usable second or window. Give longer ones, with a clean ECG."
        )
    return kept
