"""Models in other runtimes' formats: ONNX graphs, INT8 scales and TensorRT engines."""
