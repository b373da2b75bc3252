"""Keep NumPy from crashing on a Jetson with Python 3.6. Import this before NumPy.

The OpenBLAS in NumPy 1.19.5 dies of an illegal instruction there while it identifies the processor
(numpy/numpy#18131). Naming the processor skips that step.
"""

import os
import platform
import sys

if sys.version_info[:2] == (3, 6) and platform.machine() == "aarch64":
    os.environ.setdefault("OPENBLAS_CORETYPE", "ARMV8")
