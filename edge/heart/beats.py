"""What a search for beats gives each second, whether a trunk or the QRS detector does it."""

from typing import NamedTuple, Sequence

from edge.events import Wave


class Heartbeat(NamedTuple):
    """The beat whose R peak is at `t` seconds."""

    t: float
    label: str = ""  # N, S, V, F or Q, if it is known
    bundle_block: float = 0.0  # the probability that a bundle branch is blocked
    is_narrow: bool = True  # too narrow to be a P wave


class Found(NamedTuple):
    """The beats and waves that became certain in one second."""

    beats: Sequence[Heartbeat]
    waves: Sequence[Wave]
    certain_until: float  # no later second will bring a beat from before this time
