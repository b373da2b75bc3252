"""Find how a network takes its window, and give it the input that all our networks have."""

from copy import deepcopy
from typing import Any, List, NamedTuple, Optional, Tuple

import numpy as np

from edge.backends.onnx.export import INPUT
from edge.backends.onnx.graphs import Editor, onnx_library, replace_all
from edge.deploy.importing.reading import Exported
from edge.errors import EdgeError
from edge.leads import LEADS
from edge.tasks.window.preparation import FEWEST_SAMPLES

_LARGEST_BATCH = 256  # a longer first axis is time

Sizes = List[Optional[int]]  # None is a free axis


class WindowInput(NamedTuple):
    """`layout` has a letter for each axis: N for the batch, T for time, and C for the others."""

    name: str
    declared: str  # its shape in the file, for people
    layout: str
    samples: int
    batch: int
    declared_samples: Optional[int]  # None if the file leaves the length free
    leads: int
    lead_axis: Optional[int]  # None for one lead

    def shape(self, batch: int) -> Tuple[int, ...]:
        """The shape that the network is given."""
        sizes = ({"N": batch, "T": self.samples}.get(axis, 1) for axis in self.layout)
        return tuple(self.leads if at == self.lead_axis else x for at, x in enumerate(sizes))


def find_input(
    exported: Exported, layout: Optional[str], samples: Optional[int], leads: int
) -> WindowInput:
    """`layout` and `samples` overrule what the file says."""
    name, kind = _sole_input(exported)
    sizes: Sizes = [each.dim_value if each.dim_value > 0 else None for each in kind.shape.dim]
    declared = f"({', '.join(str(size or 'any') for size in sizes)})" if sizes else "unstated"
    subject = f"The input {name!r:.60} has the shape {declared}"
    but_batch = [1 if "batch" in x.dim_param.lower() else n for x, n in zip(kind.shape.dim, sizes)]
    layout = layout or _layout_with_leads(but_batch, samples, leads)
    if layout is None:
        raise EdgeError(f"{subject}, in which no axis is plainly time. Give --layout, such as NCT.")
    sizes = sizes or [None] * len(layout)
    if len(layout) != len(sizes):
        raise EdgeError(f"{subject}, so --layout needs {len(sizes)} letters, not {layout}.")
    lead_axis = _lead_axis(subject, layout, sizes, leads)
    declared_samples = sizes[layout.index("T")]
    samples = samples or declared_samples
    if samples is None:
        raise EdgeError(
            f"{subject}, so the file does not say how long a window is. "
            "Give the length that the network was trained on as --samples."
        )
    batch = sizes[layout.index("N")] if "N" in layout else None
    return WindowInput(
        name, declared, layout, samples, batch or 1, declared_samples, leads, lead_axis
    )


def _sole_input(exported: Exported) -> Tuple[str, Any]:
    inputs = exported.model.graph.input
    names = [exported.names[each.name] for each in inputs]
    if len(inputs) != 1:
        raise EdgeError(
            f"The network has {len(inputs)} inputs ({', '.join(map(repr, names)):.200}). "
            "Export it with the window as its only input, and any others as constants."
        )
    kind, types = inputs[0].type.tensor_type, onnx_library().TensorProto
    if kind.elem_type != types.FLOAT:
        raise EdgeError(
            f"The input {names[0]!r:.60} takes {types.DataType.Name(kind.elem_type).lower()}. "
            "Export the network with an input of float32."
        )
    return names[0], kind


def _lead_axis(subject: str, layout: str, sizes: Sizes, leads: int) -> Optional[int]:
    others = {at: size for at, size in enumerate(sizes) if layout[at] == "C" and size != 1}
    fixed = {at: size for at, size in others.items() if size is not None}
    if leads == 1 and not fixed:
        return None
    if list(fixed.values()) == [leads] or (others and not fixed):
        return next(iter(fixed or others))
    found = " by ".join(f"{size:,}" for size in fixed.values()) or "1"
    example = ",".join(LEADS) if found == str(len(LEADS)) else "I,II,V1"
    raise EdgeError(
        f"{subject}: read as {layout}, its leads or channels are {found}, not {leads}. Name each "
        f"lead in the network's order, as in --leads {example}, or give the right --layout."
    )


def _layout_with_leads(sizes: Sizes, samples: Optional[int], leads: int) -> Optional[str]:
    """The last axis that has as many values as there are leads holds them."""
    if leads == 1 or leads not in sizes:
        return _likeliest_layout(sizes, samples)
    at = max(axis for axis, size in enumerate(sizes) if size == leads)
    rest = _likeliest_layout(sizes[:at] + sizes[at + 1 :], samples)
    return rest and f"{rest[:at]}C{rest[at:]}"


def _likeliest_layout(sizes: Sizes, samples: Optional[int]) -> Optional[str]:
    """Time is the longest axis, or else the last free one. The batch is the first of the others."""
    later = {axis: size for axis, size in enumerate(sizes) if axis and size != 1}
    long = [axis for axis, size in later.items() if (size or 0) >= FEWEST_SAMPLES]
    free = [axis for axis, size in later.items() if size is None]
    first = sizes[0] if sizes else 1
    if first is not None and first > max(_LARGEST_BATCH, *(size or 0 for size in sizes[1:]), 0):
        time = 0
    elif long:
        time = max(long, key=lambda axis: (sizes[axis] == samples, sizes[axis]))
    elif free:
        time = free[-1]
    elif not later and (first is None or first >= FEWEST_SAMPLES):
        time = 0
    else:
        return None
    batch = int(time == 0)
    return "".join({time: "T", batch: "N"}.get(axis, "C") for axis in range(len(sizes)))


def with_our_input(model: Any, window: WindowInput, batch: int) -> Any:
    """A copy that takes one (leads, 1, samples) image, and repeats it to fill `batch`."""
    model, onnx = deepcopy(model), onnx_library()
    graph = model.graph
    editor = Editor(graph, "in")
    image = INPUT
    if (window.lead_axis or 0) > window.layout.index("T"):
        image = editor.node("Transpose", [INPUT], perm=(0, 2, 3, 1))
    laid_out = editor.node("Reshape", [image, editor.constant(window.shape(1), np.int64)])
    if batch > 1:
        copies = [batch if axis == "N" else 1 for axis in window.layout]
        editor.node("Tile", [laid_out, editor.constant(copies, np.int64)])
    editor.nodes[-1].output[0] = graph.input[0].name
    editor.nodes += graph.node
    editor.finish()
    shape = (1, window.leads, 1, window.samples)
    replace_all(
        graph.input, [onnx.helper.make_tensor_value_info(INPUT, onnx.TensorProto.FLOAT, shape)]
    )
    for each in graph.output:
        each.ClearField("type")  # its shape may be for another batch
    return model


def without_fixed_batch(model: Any, batch: int) -> Any:
    """A copy whose reshapes are for one window. That may be wrong, so try it before use."""
    model = deepcopy(model)
    editor = Editor(model.graph, "single")
    literals = {x.output[0]: x.attribute[0].t for x in model.graph.node if x.op_type == "Constant"}
    for node in model.graph.node:
        if node.op_type == "Reshape":
            literal, shape = literals.get(node.input[1]), editor.value(node.input[1])
            shape = shape if literal is None else onnx_library().numpy_helper.to_array(literal)
            if shape is not None and shape[:1].tolist() == [batch]:
                node.input[1] = editor.constant([1, *shape[1:]], np.int64)
    return model
