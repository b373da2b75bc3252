from tests.gpu.rig import gpu, stand_in

__all__ = ["gpu", "stand_in"]
