"""From an ONNX file to a model. Each rewriting of the graph is kept only if it answers the same."""

from pathlib import Path
from typing import Any, List, NamedTuple, Optional, Tuple

import numpy as np

from edge.backends.base import BackendUnavailable
from edge.backends.choice import open_runner
from edge.backends.onnx.export import OPSET
from edge.backends.onnx.graphs import attributes_of, nodes_in, onnx_library, opset_of
from edge.backends.onnx.precision import convolutions_of
from edge.deploy.importing.class_output import ClassOutput, find_output, with_our_output
from edge.deploy.importing.confinement import confined
from edge.deploy.importing.conversion import converted
from edge.deploy.importing.opset import NotLowered, at_our_opset, lacking_on_a_tx2
from edge.deploy.importing.reading import Exported, read_onnx
from edge.deploy.importing.tracing import (
    CannotRun,
    agree,
    check_sizes,
    every_tensor,
    folded,
    gives,
    outputs_for,
    results_for,
)
from edge.deploy.importing.window_input import (
    WindowInput,
    find_input,
    with_our_input,
    without_fixed_batch,
)
from edge.errors import EdgeError
from edge.extras import require
from edge.models.onnx_network import ONNX_FILE, OnnxNetwork
from edge.models.store import MANIFEST, SIZE_LIMIT, WEIGHTS, shipped_models
from edge.tasks.window.model import PART, WindowModel, check_class_names
from edge.tasks.window.preparation import WindowSettings
from edge.tasks.window.task import simulated_windows

_SIMULATED, _RANDOM = 6, 2  # windows, on which every step is tried
_DRAW_NUMBERS = ("Random", "Bernoulli", "Multinomial")


class Request(NamedTuple):
    """What the user has said. None leaves a matter to be found out."""

    name: str
    classes: Tuple[str, ...]
    rate: float
    normalise: str = "none"
    band: Tuple[float, ...] = (0.0, 0.0)
    samples: Optional[int] = None
    layout: Optional[str] = None
    output: Optional[str] = None
    output_name: Optional[str] = None
    otherwise: Optional[str] = None
    convert: bool = True
    leads: Tuple[str, ...] = ()


class Portability(NamedTuple):
    """What stands between a graph and a TX2."""

    opset: int  # of the graph as it is kept
    rewritten: List[str]  # operators that were written out in simpler ones
    unlowered: List[str]  # those for which it keeps a newer opset
    lacking: List[str]  # in TensorRT 8.2


class Imported(NamedTuple):
    """A model, and what was found on the way."""

    model: WindowModel
    file: Exported  # without its graph
    window: WindowInput
    output: ClassOutput
    portability: Portability
    unconverted: Optional[str]  # why it stays an ONNX graph, if it does
    runs_natively: bool


def name_for_folder(folder: Path, source: Path, force: bool) -> str:
    """The name of a model in `folder`, if one may be written there. `force` replaces another."""
    name = folder.resolve().name
    if name in shipped_models():
        raise EdgeError(f"{name} is the name of a shipped model. Give another folder as --out.")
    if (folder / ONNX_FILE).resolve() == source.resolve():
        raise EdgeError(f"The model would be written over {source}. Give another folder as --out.")
    if not force and any((folder / each).exists() for each in (MANIFEST, WEIGHTS, ONNX_FILE)):
        raise EdgeError(f"{folder} holds a model. Give another --out, or replace it with --force.")
    return name


def import_onnx(path: Path, request: Request) -> Imported:
    """Read, try and perhaps convert a file. Nothing is written."""
    onnx_library()
    require("onnxruntime", "onnx")
    try:
        check_class_names(_all_classes(request))
    except ValueError as error:
        remedy = "Give each class one name. A single output needs two: for no, and for yes."
        raise EdgeError(f"--classes will not do: {error}. {remedy}") from error
    return confined(lambda: _imported(path, request), path)


def _all_classes(request: Request) -> Tuple[str, ...]:
    return request.classes if request.otherwise is None else (request.otherwise, *request.classes)


def _imported(path: Path, request: Request) -> Imported:
    exported = read_onnx(path)
    _check_is_for_inference(exported.model, path)
    window = find_input(exported, request.layout, request.samples, len(request.leads) or 1)
    try:
        settings = WindowSettings(
            request.rate, window.samples, request.normalise, request.band, request.leads
        )
    except ValueError as error:
        raise EdgeError(
            f"Cannot import {path}: {error}. Check --rate, --band, --leads, --samples and --layout."
        ) from error
    noise = np.random.RandomState(0).normal(size=(_RANDOM, *settings.shape))
    simulated = (simulated_windows(settings, seed) for seed in range(_SIMULATED))
    images = np.concatenate([*simulated, noise]).astype(np.float32)
    try:
        graph, output, expected = _with_our_ends(exported, window, images, request)
    except CannotRun as error:
        raise EdgeError(
            f"ONNX Runtime cannot run {path} on an input of {window.shape(window.batch)}: {error}. "
            "Check --layout and --samples, or export it again."
        ) from error
    graph, portability = _simplified(graph, images, expected)
    leads = ", ".join(request.leads) or "one lead"
    description = f"imported from {path.name}; reads {settings.seconds:.4g} s of {leads}"
    network = _onnx_network(graph, settings.shape, output.size)
    head = (request.name, description, _all_classes(request))
    model = WindowModel(*head, settings, network, output.exclusive)
    unconverted, runs_natively = "--no-convert was given", False
    if request.convert:
        model, unconverted, runs_natively = _conversion(model, graph, images, expected)
    file = exported._replace(model=None)
    return Imported(model, file, window, output, portability, unconverted or None, runs_natively)


def _check_is_for_inference(model: Any, path: Path) -> None:
    for node in nodes_in(model.graph):
        is_learning = node.op_type == "BatchNormalization" and any(node.output[1:])
        if is_learning or attributes_of(node).get("training_mode"):
            raise _in_training(path)
        if node.op_type.startswith(_DRAW_NUMBERS):
            raise _in_training(path)


def _in_training(subject: Any) -> EdgeError:
    return EdgeError(
        f"{subject} draws random numbers or updates its statistics, as in training. "
        "Call eval() on the network before you export it."
    )


def _with_our_ends(
    exported: Exported, window: WindowInput, images: np.ndarray, request: Request
) -> Tuple[Any, ClassOutput, np.ndarray]:
    """The graph from one image to its probabilities, and those for `images`."""
    batch, classes = window.batch, len(request.classes)
    fed = with_our_input(exported.model, window, batch)
    check_sizes(fed, images[0])
    *answers, again = outputs_for(fed, [*images, images[0]])
    choice = (classes, request.output_name, request.output)
    output = find_output(fed, exported.names, answers, batch, *choice)
    if not np.array_equal(again[output.tensor], answers[0][output.tensor]):
        raise _in_training("The network")
    if request.otherwise is not None and (output.exclusive or output.size != classes):
        raise EdgeError(
            "--otherwise is for a network with a sigmoid for each of --classes. Leave it out, or "
            "give --output multi-label-logits."
        )
    graph = with_our_output(fed, output, batch)
    expected = results_for(graph, images)
    if batch > 1:
        single = with_our_input(without_fixed_batch(exported.model, batch), window, 1)
        single = with_our_output(single, output, 1)
        graph = single if gives(single, images, expected) else graph
    return graph, output, expected


def _simplified(graph: Any, images: np.ndarray, expected: np.ndarray) -> Tuple[Any, Portability]:
    rewritten: List[str] = []
    unlowered: List[str] = []
    try:
        simpler = folded(graph, images[0])
        graph = simpler if gives(simpler, images, expected) else graph
        lowered, names = at_our_opset(graph, every_tensor(graph, images[0]))
        if opset_of(graph) < OPSET:  # raising it adds constants as nodes
            lowered = folded(lowered, images[0])
        if gives(lowered, images, expected):
            graph, rewritten = lowered, names
    except NotLowered as stuck:
        unlowered = stuck.operators
    except CannotRun:
        pass  # the graph stays as it was
    return graph, Portability(opset_of(graph), rewritten, unlowered, lacking_on_a_tx2(graph))


def _onnx_network(model: Any, shape: Tuple[int, ...], outputs: int) -> OnnxNetwork:
    constants = (x for x in model.graph.initializer if x.data_type == x.FLOAT)
    weights = sum(int(np.prod(each.dims)) for each in constants)
    counts = (outputs, weights, len(convolutions_of(model.graph)))
    if model.ByteSize() > SIZE_LIMIT:
        raise ValueError(f"in FP32 it is larger than the limit of {SIZE_LIMIT >> 20} MiB")
    return OnnxNetwork(shape, (), {}, False, model.SerializeToString(), *counts)


def _conversion(
    model: WindowModel, graph: Any, images: np.ndarray, expected: np.ndarray
) -> Tuple[WindowModel, str, bool]:
    """The model to keep, why it is not converted if it is not, and if the native kernels run it."""
    if opset_of(graph) != OPSET:
        return model, f"it cannot be written in opset {OPSET}", False
    try:
        network = converted(graph, every_tensor(graph, images[0]))
        candidate = model.replaced(network=network)
    except (ValueError, CannotRun) as error:
        return model, f"the native kernels lack {error}", False
    if 4 * network.weight_count() > 0.99 * SIZE_LIMIT:
        return model, "its conversion would be too large", False
    ran = []
    for backend in ("reference", "native"):
        try:
            with open_runner(backend, candidate)[0] as runner:
                found = runner.forward(PART, images)
        except BackendUnavailable:
            continue
        if not agree(found, expected):
            apart = np.abs(found - expected).max()
            return model, f"its conversion differs from ONNX Runtime by {apart:.2g}", False
        ran.append(backend)
    return candidate, "", "native" in ran
