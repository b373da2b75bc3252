"""The main convolution kernel against this core's multiply-add peak, for each vector variant."""

import subprocess
import tempfile
from pathlib import Path
from typing import Dict

import numpy as np

from edge.backends import native
from edge.backends.native.library import available_variants

_KERNELS = Path(native.__file__).with_name("c")


def share_of_peak() -> Dict[str, Dict[str, float]]:
    """Medians over turns, fastest variant first, each against the peak of its own vectors."""
    results = {}
    for variant in available_variants()[:-1]:  # the last, portable C, has no vectors of its own
        with tempfile.TemporaryDirectory() as folder:
            program = Path(folder) / variant
            flags = ["-std=c11", "-O3", "-ffp-contract=fast", f'-DVARIANT="{variant}.c"']
            source = Path(__file__).with_suffix(".c")
            subprocess.run(["cc", *flags, "-I", _KERNELS, source, "-lm", "-o", program], check=True)
            peak, kernel = np.loadtxt(subprocess.check_output([program], text=True).splitlines()).T
        if np.median(kernel / peak) > 1:
            raise RuntimeError(f"the {variant} kernel beat the peak, so the peak is mismeasured")
        results[variant] = {
            "peak_giga_multiply_adds": np.median(peak) / 1e9,
            "share": np.median(kernel / peak),
        }
    return results
