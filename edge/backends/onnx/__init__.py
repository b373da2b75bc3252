"""ONNX: the export of a model, and the back end that runs it in ONNX Runtime."""
