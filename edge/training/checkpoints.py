"""Save and restore the parts of a training run: networks, optimisers and schedules."""

import io
import pickle
from pathlib import Path
from typing import Any, Mapping

import torch

from edge.atomic import write_atomically
from edge.errors import EdgeError


def save(parts: Mapping[str, Any], checkpoint: Path) -> None:
    """Write each part's state."""
    packed = io.BytesIO()
    torch.save({name: part.state_dict() for name, part in parts.items()}, packed)
    write_atomically(checkpoint, packed.getvalue())


def restore(parts: Mapping[str, Any], checkpoint: Path, device: torch.device) -> None:
    """Give each part its saved state, if there is a checkpoint."""
    if not checkpoint.exists():
        return
    try:
        saved = torch.load(checkpoint, map_location=device, weights_only=True)
        for name, part in parts.items():
            part.load_state_dict(saved[name])
    except (RuntimeError, EOFError, KeyError, OSError, pickle.UnpicklingError) as error:
        raise EdgeError(f"{checkpoint} is damaged. Delete it to train that part again.") from error
