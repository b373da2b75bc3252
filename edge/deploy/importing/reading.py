"""Read an ONNX file that nobody vouches for, into one self-contained graph in FP32."""

import importlib
import os
from collections import ChainMap
from itertools import count
from pathlib import Path
from typing import Any, Dict, Iterator, NamedTuple, Set, Tuple

import numpy as np

from edge.backends.onnx.graphs import (
    custom_operators,
    graphs_in,
    is_external,
    messages_in,
    names_read,
    nodes_in,
    onnx_library,
    opset_of,
    parsed,
    replace_all,
    subgraphs,
)
from edge.errors import EdgeError
from edge.models.store import SIZE_LIMIT

_OTHER_FLOATS = {10: "float16", 11: "float64"}  # by their codes in ONNX
_FLOAT = 1


class Exported(NamedTuple):
    """A graph whose tensors have been renamed, and what the file itself said."""

    model: Any
    names: Dict[str, str]  # of its inputs and outputs in the file, by their names now
    opset: int
    ir_version: int
    retyped: Tuple[str, ...]  # the types that became float32


def read_onnx(path: Path) -> Exported:
    """Raises EdgeError, or ValueError for a file that is damaged."""
    model = parsed(_content(path))
    opset, ir_version = opset_of(model), model.ir_version
    newest = onnx_library().defs.onnx_opset_version()
    if opset > newest:
        raise EdgeError(
            f"{path} has opset {opset}, and the onnx package here knows up to {newest}. Import it "
            "where it was exported and copy the folder, or export it with opset_version=13."
        )
    _load_external_data(model, path)
    if model.functions:  # these are written in other operators, so they hide no code
        model = _inlined(model)
    custom = custom_operators(model)
    if custom:
        raise EdgeError(
            f"{path} has a custom operator, which ecg-edge never runs: {', '.join(custom):.200}. "
            "Export the network with standard ONNX operators alone."
        )
    used = {"", "ai.onnx", *(node.domain for node in nodes_in(model.graph))}
    replace_all(model.opset_import, (x for x in model.opset_import if x.domain in used))
    constants = {each.name for each in model.graph.initializer}
    replace_all(model.graph.input, (x for x in model.graph.input if x.name not in constants))
    retyped = _to_float32(model)
    new_names = _rename(model.graph, ChainMap({"": ""}), (f"t{number}" for number in count()))
    onnx = onnx_library()
    oldest = onnx.helper.find_min_ir_version_for(model.opset_import)
    bare = onnx.helper.make_model(
        model.graph,
        opset_imports=model.opset_import,
        ir_version=max(oldest, 4),  # before 4, each constant had to be an input too
        producer_name="ecg-edge",
    )
    return Exported(bare, {new: old for old, new in new_names.items()}, opset, ir_version, retyped)


def _too_large(path: Path) -> EdgeError:
    return EdgeError(
        f"{path} is larger than the limit of {SIZE_LIMIT >> 20} MiB. Export a smaller network."
    )


def _content(path: Path) -> bytes:
    if not path.is_file():
        raise EdgeError(f"There is no file {path}. Give the .onnx file that your export wrote.")
    if path.stat().st_size > SIZE_LIMIT:
        raise _too_large(path)
    return path.read_bytes()


def _load_external_data(model: Any, path: Path) -> None:
    """By hand, since older versions of onnx follow any path, and none limits the size."""
    folder, room = Path(os.path.realpath(path.parent)), SIZE_LIMIT - path.stat().st_size
    for tensor in filter(is_external, messages_in(model, "TensorProto")):
        entry = {each.key: each.value for each in tensor.external_data}
        name = entry.get("location", "")
        file = Path(os.path.realpath(folder / name))
        if folder not in file.parents:
            raise EdgeError(
                f"{path} keeps external data outside its folder, in {name!r:.100}. "
                "Export it again, with its data beside it."
            )
        if not file.is_file():
            raise EdgeError(
                f"{path} needs its weights from {name!r:.100}. Put that file beside it."
            )
        offset, size = int(entry.get("offset", 0)), file.stat().st_size
        length = int(entry.get("length", size - offset))
        if not 0 <= offset <= offset + length <= size:
            raise ValueError(f"its data file {name!r:.100} is cut short")
        room -= length
        if room < 0:
            raise _too_large(path)
        with file.open("rb") as data:
            data.seek(offset)
            tensor.raw_data = data.read(length)
        tensor.ClearField("data_location")
        tensor.ClearField("external_data")


def _inlined(model: Any) -> Any:
    try:
        return importlib.import_module("onnx.inliner").inline_local_functions(model)
    except ImportError as error:
        raise EdgeError(
            "This onnx package is too old for a file that defines functions. Import the file on a "
            "newer machine, and copy the folder here."
        ) from error


def _to_float32(model: Any) -> Tuple[str, ...]:
    """ONNX Runtime has no convolution in float64, and the engines choose their own precision."""
    helper, found = onnx_library().numpy_helper, set()
    for tensor in messages_in(model, "TensorProto"):
        if tensor.data_type in _OTHER_FLOATS:
            found.add(tensor.data_type)
            with np.errstate(over="ignore"):
                single = helper.to_array(tensor).astype(np.float32)
            tensor.CopyFrom(helper.from_array(single, tensor.name))
    for kind in messages_in(model, "Tensor"):  # the type of an input or an output
        if kind.elem_type in _OTHER_FLOATS:
            found.add(kind.elem_type)
            kind.elem_type = _FLOAT
    for node in nodes_in(model.graph):
        for attribute in node.attribute:
            if attribute.name in ("to", "dtype") and attribute.i in _OTHER_FLOATS:
                attribute.i = _FLOAT
    for graph in graphs_in(model.graph):
        del graph.value_info[:]  # they may be for another batch or length
    return tuple(_OTHER_FLOATS[code] for code in sorted(found))


def _rename(graph: Any, outer: "ChainMap[str, str]", fresh: Iterator[str]) -> Dict[str, str]:
    """Give every tensor a plain name that is unique at any depth, and drop the exporter's notes.

    Those can hold the paths of its author's source files.
    """
    names = outer.new_child()
    for value in (*graph.input, *graph.initializer, *(x.values for x in graph.sparse_initializer)):
        value.name = names.maps[0].setdefault(value.name, next(fresh))
    try:
        for node in _in_order(graph, set(names)):
            node.input[:] = [names[name] for name in node.input]
            for inner in subgraphs(node):
                _rename(inner, names, fresh)
            names.update((name, next(fresh)) for name in node.output if name)
            node.output[:] = [names[name] for name in node.output]
        for value in graph.output:
            value.name = names[value.name]
    except KeyError as error:
        raise ValueError(f"nothing in it makes the tensor {error!s:.100}") from error
    for node in graph.node:
        node.name = f"{node.op_type}.{next(fresh)}"
    for part in (graph, *graph.node, *graph.input, *graph.output):
        for field in {"doc_string", "metadata_props"}.intersection(part.DESCRIPTOR.fields_by_name):
            part.ClearField(field)
    graph.name = next(fresh)
    return dict(names.maps[0])


def _in_order(graph: Any, known: Set[str]) -> Any:
    """Sort the nodes so that each follows those that it reads. Some converters leave that out."""
    waiting, ordered = list(graph.node), []
    while waiting:
        blocked = []
        for node in waiting:
            if names_read(node) <= known:
                known.update(node.output)
                ordered.append(node)
            else:
                blocked.append(node)
        if len(blocked) == len(waiting):
            raise KeyError(min(names_read(blocked[0]) - known))
        waiting = blocked
    replace_all(graph.node, ordered)
    return graph.node
