"""Read, check and edit ONNX graphs that others made."""

from typing import Any, Dict, Iterable, Iterator, List, Optional, Sequence, Set

import numpy as np

from edge.extras import require

STANDARD_DOMAINS = ("", "ai.onnx", "ai.onnx.ml")


def onnx_library() -> Any:
    """The onnx package, with the modules that its older versions do not import themselves."""
    for module in ("", ".numpy_helper", ".shape_inference", ".version_converter"):
        require(f"onnx{module}", "onnx")
    return require("onnx", "onnx")


def parsed(content: bytes) -> Any:
    """The `onnx.ModelProto` in `content`, with no other file read. Raises ValueError."""
    model = onnx_library().ModelProto()
    try:
        model.ParseFromString(content)
    except Exception as error:  # each implementation of protobuf raises its own
        raise ValueError("it is damaged, or no ONNX file") from error
    if not (model.graph.node and model.graph.output and opset_of(model)):
        raise ValueError("it holds no whole ONNX graph")
    return model


def opset_of(model: Any) -> int:
    """The version of the standard operators that a model uses, or 0 if it names none."""
    return max((x.version for x in model.opset_import if x.domain in ("", "ai.onnx")), default=0)


def subgraphs(node: Any) -> List[Any]:
    """The branches of an If, or the body of a Loop or a Scan."""
    single = [each.g for each in node.attribute if each.HasField("g")]
    return single + [graph for each in node.attribute for graph in each.graphs]


def graphs_in(graph: Any) -> Iterator[Any]:
    """A graph, and all that lie within it."""
    yield graph
    for node in graph.node:
        for inner in subgraphs(node):
            yield from graphs_in(inner)


def nodes_in(graph: Any) -> List[Any]:
    """Every node, at any depth."""
    return [node for each in graphs_in(graph) for node in each.node]


def messages_in(message: Any, kind: str) -> Iterator[Any]:
    """Every protobuf message of one kind, such as "TensorProto", wherever it lies."""
    if message.DESCRIPTOR.name == kind:
        yield message
        return
    for field in message.DESCRIPTOR.fields:
        if field.message_type is None:
            continue
        value = getattr(message, field.name)
        if hasattr(value, "DESCRIPTOR"):
            value = [value] if message.HasField(field.name) else []
        for inner in value:
            yield from messages_in(inner, kind)


def is_external(tensor: Any) -> bool:
    """Whether a tensor's values lie in another file."""
    return tensor.data_location == tensor.EXTERNAL or bool(tensor.external_data)


def custom_operators(model: Any) -> List[str]:
    """The operators that the ONNX standard does not define."""
    has = onnx_library().defs.has
    found = set()
    for node in nodes_in(model.graph):
        domain = "" if node.domain == "ai.onnx" else node.domain
        if domain not in STANDARD_DOMAINS or not has(node.op_type, domain):
            found.add(f"{domain}::{node.op_type}" if domain else node.op_type)
    return sorted(found)


def names_read(node: Any) -> Set[str]:
    """The tensors that a node reads, itself or from within its subgraphs."""
    names = set(node.input)
    for graph in subgraphs(node):
        read = {each.name for each in graph.output}.union(*map(names_read, graph.node))
        own = {each.name for each in (*graph.input, *graph.initializer)}
        names |= read.difference(own, *(inner.output for inner in graph.node))
    return names - {""}


def attributes_of(node: Any) -> Dict[str, Any]:
    """A node's attributes as Python values. Text comes as bytes."""
    value_of = onnx_library().helper.get_attribute_value
    return {each.name: value_of(each) for each in node.attribute}


def replace_all(field: Any, items: Iterable[Any]) -> None:
    """Refill a repeated field, perhaps with some of its own items."""
    kept = list(items)
    del field[:]
    field.extend(kept)


def prune(graph: Any) -> None:
    """Drop the nodes and the constants on which no output depends."""
    needed, nodes = {each.name for each in graph.output}, []
    for node in reversed(graph.node):
        if needed.intersection(node.output):
            needed |= names_read(node)
            nodes.append(node)
    replace_all(graph.node, nodes[::-1])
    replace_all(graph.initializer, (each for each in graph.initializer if each.name in needed))
    del graph.value_info[:]


class Editor:
    """Gathers a graph's new list of nodes. Methods return the name of the tensor that they make."""

    def __init__(self, graph: Any, prefix: str) -> None:
        self.nodes: List[Any] = []
        self._onnx, self._graph, self._prefix, self._count = onnx_library(), graph, prefix, 0
        self._constants = {each.name: each for each in graph.initializer}

    def value(self, name: str) -> Optional[np.ndarray]:
        """A constant's value, or None for any other tensor."""
        tensor = self._constants.get(name)
        return None if tensor is None else self._onnx.numpy_helper.to_array(tensor)

    def new_name(self) -> str:
        """A name that no tensor has."""
        self._count += 1
        return f"{self._prefix}{self._count}"

    def constant(self, values: Any, dtype: Any = np.float32, name: str = "") -> str:
        """Add a constant."""
        name = name or self.new_name()
        tensor = self._onnx.numpy_helper.from_array(np.asarray(values, dtype), name)
        self._graph.initializer.append(tensor)
        return name

    def node(self, op: str, inputs: Sequence[str], output: str = "", **attributes: Any) -> str:
        """Add a node with one output."""
        output = output or self.new_name()
        self.nodes.append(self._onnx.helper.make_node(op, inputs, [output], **attributes))
        return output

    def finish(self) -> None:
        """Put the new nodes in the place of the old."""
        replace_all(self._graph.node, self.nodes)
