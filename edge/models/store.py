"""The model format: a folder with `model.json` and `weights.npz`, described in docs/models.md."""

import hashlib
import io
import json
import zipfile
from pathlib import Path
from typing import Any, Callable, List, Tuple, Union

import numpy as np

from edge.atomic import write_atomically
from edge.errors import EdgeError
from edge.models.base import AnyModel
from edge.models.entries import Arrays, Entry, typed
from edge.models.onnx_network import ONNX_FILE

FORMAT = "ecg-edge-model"
VERSION = 4  # the newest. A model is stored in the oldest that holds it, and so keeps its hash.
MANIFEST = "model.json"
WEIGHTS = "weights.npz"
SIZE_LIMIT = 256 << 20
SHIPPED = Path(__file__).parent / "shipped"
DEFAULT_MODEL = "rhythm"
BEAT_MODEL = "beats"
_CHECKSUMS = {WEIGHTS: "weights_sha256", ONNX_FILE: "onnx_sha256"}  # a model has one of the files


def shipped_models() -> List[str]:
    """The names of the models that come with the package."""
    return sorted(path.parent.name for path in SHIPPED.glob(f"*/{MANIFEST}"))


def model_folder(name_or_path: Union[str, Path]) -> Path:
    """Find a model by its shipped name, its folder or its manifest."""
    if name_or_path in shipped_models():
        return SHIPPED / name_or_path
    path = Path(name_or_path)
    folder = path.parent if path.name == MANIFEST else path
    if not (folder / MANIFEST).is_file():
        raise EdgeError(
            f"There is no model {str(name_or_path)!r}. Give a folder that holds a {MANIFEST}, "
            f"or one of: {', '.join(shipped_models())}."
        )
    return folder


def read_model(folder: Path, model_from: Callable[[Entry, Arrays], AnyModel]) -> AnyModel:
    """Read and check a model. `model_from` makes it from its manifest and its weights."""
    try:
        manifest = json.loads(_read_within_limit(folder / MANIFEST))
        _check_version(manifest, folder)
        name = ONNX_FILE if _CHECKSUMS[ONNX_FILE] in manifest else WEIGHTS
        packed = _read_within_limit(folder / name)
        if hashlib.sha256(packed).hexdigest() != manifest[_CHECKSUMS[name]]:
            raise ValueError(f"{name} does not match its checksum")
        arrays = _unpack(packed) if name == WEIGHTS else {name: np.frombuffer(packed, np.uint8)}
        return model_from(manifest, arrays)
    except KeyError as error:
        cause = f"{error} is missing"
    except OSError as error:
        cause = f"{Path(error.filename).name} cannot be read ({error.strerror})"
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        cause = f"{MANIFEST} is not JSON ({error})"
    except (ValueError, TypeError, OverflowError) as error:
        cause = str(error)
    raise EdgeError(f"The model in {folder} is damaged: {cause}. Copy or make it again.")


def save_model(model: AnyModel, folder: Path) -> None:
    """Write a model. The same model always gives the same bytes."""
    manifest, name, packed = _serialise(model)
    write_atomically(folder / name, packed)
    write_atomically(folder / MANIFEST, manifest)


def fingerprint(model: AnyModel) -> str:
    """A hash that changes with any setting or weight, to key what is derived from a model."""
    return hashlib.sha256(_serialise(model)[0]).hexdigest()


def _serialise(model: AnyModel) -> Tuple[bytes, str, bytes]:
    arrays: Arrays = {}
    settings, networks = model.manifest_entries(arrays)
    head = {"name": model.name, "description": model.description, "classes": model.classes}
    name = ONNX_FILE if ONNX_FILE in arrays else WEIGHTS
    packed = _pack(arrays) if name == WEIGHTS else arrays[name].tobytes()
    checksum = {_CHECKSUMS[name]: hashlib.sha256(packed).hexdigest()}
    version = model.format_version
    manifest = {"format": FORMAT, "version": version, **head, **settings, **checksum, **networks}
    return (json.dumps(manifest, indent=1) + "\n").encode("ascii"), name, packed


def _pack(arrays: Arrays) -> bytes:
    # By hand, because the bytes of np.savez differ between NumPy versions.
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, array in arrays.items():
            member = io.BytesIO()
            np.save(member, np.ascontiguousarray(array, "<f4"))
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue())
    return packed.getvalue()


def _check_size(size: int) -> None:
    if size > SIZE_LIMIT:
        raise ValueError(f"it is larger than the limit of {SIZE_LIMIT >> 20} MiB unpacked")


def _read_within_limit(path: Path) -> bytes:
    _check_size(path.stat().st_size)
    return path.read_bytes()


def _check_version(manifest: Any, folder: Path) -> None:
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise ValueError(f"{MANIFEST} is not an ecg-edge manifest")
    if not 1 <= typed(manifest["version"], int) <= VERSION:
        raise EdgeError(
            f"The model in {folder} has format version {manifest['version']}, and this ecg-edge "
            f"reads up to version {VERSION}. Upgrade ecg-edge."
        )


def _unpack(packed: bytes) -> Arrays:
    try:
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()))
            return {name[: -len(".npy")]: _array(archive.read(name)) for name in archive.namelist()}
    except Exception as error:  # between them, zipfile and NumPy raise a dozen kinds
        raise ValueError(f"{WEIGHTS}: {error}") from error


def _array(npy: bytes) -> np.ndarray:
    # Not np.load, which would allocate whatever size a damaged header claims.
    file = io.BytesIO(npy)
    np.lib.format.read_magic(file)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype != np.dtype("<f4"):
        raise ValueError(f"a weight array holds {dtype}, not float32")
    array = np.frombuffer(file.read(), dtype).reshape(shape, order="F" if fortran_order else "C")
    if not array.size or not np.isfinite(array).all():
        raise ValueError("a weight array is empty or holds NaN or infinity")
    return np.ascontiguousarray(array)
