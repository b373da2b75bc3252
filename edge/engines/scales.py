"""A model's INT8 scales, which lie in its folder and are tied to its weights."""

import json
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any, Dict, List, Optional, Union

from edge.atomic import write_atomically
from edge.errors import EdgeError
from edge.models.graph import WEIGHTED, Scales
from edge.models.kinds import AnyModel, rhythm_model
from edge.models.leads_model import CONVOLUTIONS, LeadsModel
from edge.models.model import Model
from edge.models.store import SHIPPED, fingerprint, load_any_model, model_folder, shipped_models

FORMAT = "ecg-edge-int8-scales"
VERSION = 1
SCALES = "int8-scales.json"
# The first layers of a twelve-lead model read small shifts beside tall beats, which INT8 blurs.
_FLOAT_LAYERS = 4
_REMEDY = "Run 'ecg-edge calibrate' on your recordings, with the same --model."


def weights_hash(model: AnyModel) -> str:
    """The model's fingerprint, but blind to its wording and fusion, which no network reads."""
    if isinstance(model, Model):
        model = model.with_fusion("uniform")
    return fingerprint(replace(model, name="", description=""))


def scaled_layers(model: AnyModel, part: int) -> List[int]:
    """The positions of a part's layers that have a scale."""
    layers = enumerate(model.parts[part].layers, 1)
    weighted = [at for at, layer in layers if isinstance(layer, WEIGHTED)]
    is_front = isinstance(model, LeadsModel) and part == CONVOLUTIONS
    return weighted[min(_FLOAT_LAYERS, len(weighted) - 1) :] if is_front else weighted


def with_scales(model: AnyModel, scales: Scales) -> AnyModel:
    """`model`, carrying `scales`."""
    return replace(model, scales=scales)


def load_for_precision(name_or_path: Union[str, Path], precision: Optional[str]) -> Model:
    """`load_any_for_precision`, for a rhythm model."""
    return rhythm_model(load_any_for_precision(name_or_path, precision))


def load_any_for_precision(name_or_path: Union[str, Path], precision: Optional[str]) -> AnyModel:
    """Load a model, and with it the scales in its folder if `precision` needs them."""
    model = load_any_model(name_or_path)
    if precision != "int8":
        return model
    return with_scales(model, read_scales(model, model_folder(name_or_path)))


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
    if list(map(sorted, levels)) != [scaled_layers(model, part) for part in model.parts]:
        raise ValueError("its layers are not the model's")
    steps = (step for level in levels for step in level.values())
    if not all(type(step) in (int, float) and 1e-30 < step < 1e30 for step in steps):
        raise ValueError("a scale is not a positive number")
    return Scales(stored["weights"], str(stored["method"]), levels)


def calibration_cache(steps: Dict[str, float], tensorrt: str) -> bytes:
    """Scales by tensor, as the cache that TensorRT's calibrator and `trtexec --calib` read.

    It names the entropy calibrator whatever the method was, since trtexec reads no other's cache.
    """
    major, minor, patch = (int(number) for number in tensorrt.split(".")[:3])
    version = major * (10_000 if major >= 10 else 1000) + minor * 100 + patch
    lines = [f"{name}: {struct.pack('>f', step).hex()}" for name, step in steps.items()]
    return "\n".join([f"TRT-{version}-EntropyCalibration2", *lines, ""]).encode("ascii")
