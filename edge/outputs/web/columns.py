"""The one event that only the page takes."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Columns:
    """The spectrogram of the second that ends at `t`.

    `values` is (columns, bins) of log(1 + magnitude), and bin k lies at k * `bin_hz`.
    """

    t: float
    values: np.ndarray
    bin_hz: float
