"""The GPU back end: TensorRT engines between our own CUDA kernels."""
