import onnx

from edge.engines.onnx_export import onnx_from_level
from tests.models_for_tests import random_model


def test_the_graph_is_valid_for_a_tx2():
    graph = onnx_from_level(random_model(), 3)
    onnx.checker.check_model(graph, full_check=True)
    assert (graph.ir_version, graph.opset_import[0].version) == (7, 13)
    dimensions = graph.graph.input[0].type.tensor_type.shape.dim
    assert [each.dim_param or each.dim_value for each in dimensions] == ["batch", 1, 32, 16]
