"""What flows between the stages. `t` is always seconds of signal since the stream began."""

from dataclasses import dataclass, field
from typing import Dict, Optional, Tuple, Union

import numpy as np

Probabilities = Dict[str, float]

# Why a decision names no rhythm.
GAP = "gap"
LEAD_OFF = "lead-off"
FLAT_LINE = "flat-line"
SATURATED = "saturated"
HUM = "hum"
NO_BEATS = "no-beats"
NOISE = "noise"
DRIFT = "drift"
MOTION = "motion"
NOISY_REASONS = (NOISE, DRIFT, MOTION)  # these give "noisy", and the others no label

NO_VF_ALARM = "no-vf-alarm"  # a status code


@dataclass(frozen=True)
class Channel:
    """What a source knows of its lead. `step` and `rails` are in the unit of the samples."""

    name: str = "ECG"
    unit: Optional[str] = None
    step: Optional[float] = None  # one count of the converter
    rails: Optional[Tuple[float, float]] = None
    senses_contact: bool = False  # whether a loose electrode is reported as lead-off


@dataclass(frozen=True)
class Start:
    """Opens every stream. `live` is true for a port, and `utc` is then the time at t = 0."""

    model: str
    backend: str
    precision: str
    rate: float
    live: bool = False
    utc: Optional[str] = None
    channel: Channel = field(default_factory=Channel)


@dataclass(frozen=True, eq=False)
class Samples:
    """Raw samples, the first at `t`. NaN marks a missing one, and `missing` says why."""

    t: float
    values: np.ndarray
    missing: str = GAP


@dataclass(frozen=True)
class Gap:
    """Signal stops arriving at `t`. The time that it misses passes as NaN in `Samples`."""

    t: float
    message: str


@dataclass(frozen=True)
class Status:
    """Something that the user should know. `code` is for programs and `message` for people."""

    t: float
    code: str
    message: str
    warning: bool = True


@dataclass(frozen=True)
class Decision:
    """The fused rhythm over the 2 ** (level - 1) seconds that end at `t`.

    `votes` holds each level's mean probabilities over that window, level 1 first. Without a usable
    signal, `label` and `probabilities` are None, `level` is 0 and `reason` says why. Where the
    quality gate overrules the model with "noisy", `reason` says why too.

    `beats` holds the times of the R peaks that became certain in this second, and `alarms` the
    alarms that started or ended with it.
    """

    t: float
    label: Optional[str]
    probabilities: Optional[Probabilities]
    level: int
    heart_rate: Optional[float] = None
    reason: Optional[str] = None
    votes: Tuple[Probabilities, ...] = field(default=(), repr=False)
    beats: Tuple[float, ...] = field(default=(), repr=False)
    alarms: Tuple["Alarm", ...] = ()


@dataclass(frozen=True)
class Alarm:
    """An alarm starts (`active`) or ends at `t`. What it is about began, or ceased, at `since`."""

    t: float
    name: str
    active: bool
    since: float
    message: str


@dataclass(frozen=True)
class Beat:
    """The beat whose R peak is at `t`. `label` is one of EC57's N, S, V, F and Q."""

    t: float
    label: str


@dataclass(frozen=True)
class Attention:
    """Each class's attention to the time from `t` to `end`, before the softmax over time."""

    t: float
    end: float
    scores: Dict[str, float]


@dataclass(frozen=True)
class Summary:
    """The rhythm of a whole stream. `shares` counts decisions by label, None for no verdict."""

    label: Optional[str]
    probabilities: Optional[Probabilities]
    seconds: float
    shares: Dict[Optional[str], float]
    reason: Optional[str] = None
    votes: Tuple[Probabilities, ...] = field(default=(), repr=False)


SourceEvent = Union[Samples, Gap, Status]
Event = Union[Start, Samples, Gap, Status, Decision, Alarm, Beat, Attention, Summary]
