"""The timing table of Zhang et al.: Caffe, in ms, for levels 1 to 6 of the Table 1 net.

The paper gives no base batch size and does not say what is timed. We read each figure as the
forward pass of one net, per sample, at batch 1 or batch 10.
"""

from typing import NamedTuple, Optional, Tuple

from edge.backends.choice import GPU_BACKENDS

MODEL = "sim20"  # the shipped model with the networks that were timed


class Column(NamedTuple):
    """One published column."""

    title: str
    platform: str
    on_gpu: bool
    batch: int
    milliseconds: Tuple[float, ...]


COLUMNS = (
    Column("Titan X GPU", "Titan X", True, 1, (0.01, 0.03, 0.05, 0.10, 0.21, 0.33)),
    Column("Titan X host CPU", "Titan X", False, 1, (0.17, 0.21, 0.26, 0.42, 0.82, 1.33)),
    Column("TX2 GPU", "TX2", True, 1, (0.17, 0.27, 0.37, 1.22, 2.01, 2.73)),
    Column("TX2 CPU", "TX2", False, 1, (0.46, 0.59, 0.80, 1.57, 2.91, 5.38)),
    Column("TX2 GPU", "TX2", True, 10, (0.12, 0.13, 0.14, 0.18, 0.27, 0.56)),
    Column("TX2 CPU", "TX2", False, 10, (0.44, 0.55, 0.72, 1.39, 2.79, 5.66)),
)


def platform_of(board: Optional[str], gpu: Optional[str]) -> Optional[str]:
    """Which of the paper's two platforms a machine is, if either."""
    if board and "TX2" in board:
        return "TX2"
    # Both cards of that name count, but not the later Titan Xp.
    return "Titan X" if gpu and "titan x " in f"{gpu.lower()} " else None


def matching_column(platform: Optional[str], backend: str, batch: int) -> Optional[Column]:
    """The column that a back end's time on this platform can be set against."""
    wanted = (platform, backend in GPU_BACKENDS, batch)
    return next(
        (each for each in COLUMNS if (each.platform, each.on_gpu, each.batch) == wanted), None
    )
