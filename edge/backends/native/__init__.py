"""The native back end: Python plans the work once, and C carries it out each second.

`lowering` turns layers into fused ops, `reuse` finds the columns to compute each second,
`convolutions` groups them into Winograd tiles, `packing` orders the weights, and `plan` writes the
tables that c/engine.c runs. The kernels are written once over c/vector.h, and compiled for each
instruction set. They expect finite samples: others spoil their own stream until its next reset.
"""
