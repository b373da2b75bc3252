from tests.gpu.rig import cuda, gpu, stand_in

__all__ = ["cuda", "gpu", "stand_in"]
