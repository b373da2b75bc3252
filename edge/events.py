"""What flows between the stages. `t` is always seconds of signal since the stream began."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Dict, List, NamedTuple, Optional, Tuple, Union

import numpy as np

Probabilities = Dict[str, float]
Intervals = Dict[str, Optional[float]]  # "pr", "qrs", "qt" and "qtc", in ms

# Why a decision names no rhythm.
GAP = "gap"
LEAD_OFF = "lead-off"
FLAT_LINE = "flat-line"
SATURATED = "saturated"
HUM = "hum"
NO_BEATS = "no-beats"
FEW_BEATS = "few-beats"
NOISE = "noise"
WANDER = "drift"  # of the baseline
MOTION = "motion"
FILLING = "filling"  # an imported model's window
NO_ANSWER = "no-answer"  # an imported network gave NaN
OVERRULED = "overruled"  # a summary's `normal`, where the model has no class for what happened
NOISY_REASONS = (NOISE, WANDER, MOTION)  # these give "noisy", and the others no label

# Any larger one counts as missing. No unit of voltage is near it, and an overload is 9.9e37.
LARGEST_SAMPLE = 1e30

# Status codes.
NO_VF_ALARM = "no-vf-alarm"
BACKEND = "backend"
PLAIN_LAUNCHES = "plain-launches"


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
    """Opens every stream. `live` is true for a port, and `utc` is then the time at t = 0.

    `channels` are the columns of its `Samples`. The first `leads_read` of them are analysed, or
    all if that is None. The others are only there to be recorded.
    """

    model: str
    backend: str
    precision: str
    rate: float
    live: bool = False
    utc: Optional[str] = None
    channels: Tuple[Channel, ...] = (Channel(),)
    window: Optional[float] = None  # the seconds that an imported model reads
    leads_read: Optional[int] = None
    clock: Optional[datetime] = None  # a file's own time at t = 0, in the year 1 if it has no date
    has_beat_model: bool = False  # then the beats' labels are not those that the episodes rest on

    @property
    def leads(self) -> List[str]:
        """The names of those that are read."""
        return [channel.name for channel in self.channels[: self.leads_read]]


@dataclass(frozen=True, eq=False)
class Samples:
    """Raw samples by leads, the first at `t`. NaN marks a missing one, and `missing` says why."""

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


class Wave(NamedTuple("Wave", [("name", str), ("start", float), ("end", float)])):
    """A "P", "QRS" or "T" wave, from `start` to `end`."""

    __slots__ = ()

    def __new__(cls, *fields: Any) -> "Wave":
        """On Python 3.6, `dataclasses.asdict` copies a decision's waves each from one iterable."""
        return super().__new__(cls, *(fields[0] if len(fields) == 1 else fields))


@dataclass(frozen=True)
class Decision:
    """The fused rhythm over the 2 ** (level - 1) seconds that end at `t`.

    Attributes
    ----------
    t
        Seconds of signal since the stream began.
    label
        The likeliest of the model's classes, or None without a usable signal.
    probabilities
        From 0 to 1, by class. None where `label` is.
    level
        How many levels were fused, from 1 up. It is 0 where `label` is None.
    heart_rate
        In beats a minute, or None while it is not known.
    reason
        Why there is no label, or why the quality gate overruled the model with "noisy". Else None.
    votes
        Each level's mean probabilities over the window, level 1 first.
    beats
        The times in seconds of the R peaks that became certain in this second.
    alarms
        Those that started or ended with this second.
    rhythm
        The underlying rhythm, such as "sinus-bradycardia", or None where there is no telling.
    findings
        What else the last seconds show, such as "pvc".
    intervals
        The median "pr", "qrs", "qt" and "qtc" of the recent normal beats, in ms. Each is None
        where it cannot be measured, and the whole is None if the model marks no waves.
    beat_labels
        "N", "S", "V", "F" or "Q" for each of `beats`.
    waves
        Those that became certain, each with its `name` ("P", "QRS" or "T"), and its `start` and
        `end` in seconds. Like `beat_labels`, it is empty if the model marks no waves.
    leads
        The numbers, from 0, of the leads in use. The first is the main lead, on which the beats
        are timed and the waves are measured.

    Examples
    --------
    >>> import edge
    >>> with edge.Classifier(rate=250) as classifier:
    ...     (decision,) = classifier.push([0.0] * 250)
    >>> decision.t, decision.label, decision.reason
    (1.0, None, 'flat-line')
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
    rhythm: Optional[str] = None
    findings: Tuple[str, ...] = ()
    intervals: Optional[Intervals] = None
    beat_labels: Tuple[str, ...] = field(default=(), repr=False)
    waves: Tuple[Wave, ...] = field(default=(), repr=False)
    leads: Tuple[int, ...] = field(default=(0,), repr=False)


@dataclass(frozen=True)
class Alarm:
    """The start or the end of an alarm.

    Attributes
    ----------
    t
        When it starts or ends, in seconds of signal since the stream began.
    name
        Such as "asystole". docs/rhythms.md lists them all.
    active
        True for a start, and False for an end.
    since
        When its cause began or ceased, in seconds as `t`.
    message
        What happened and what to do, for people to read.

    Examples
    --------
    >>> import edge
    >>> with edge.Classifier(rate=250) as classifier:
    ...     decisions = classifier.push([0.0] * 2500)
    >>> [(alarm.name, alarm.active, alarm.t) for each in decisions for alarm in each.alarms]
    [('no-signal', True, 5.0)]
    """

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
    beat: Optional[Tuple[float, str, float, float, float, float]] = None  # as in `Analysis.beats`


@dataclass(frozen=True)
class Episode:
    """A rhythm, a pattern of beats or unreadable time. docs/rhythms.md defines each `name`."""

    name: str
    start: float
    end: float
    heart_rate: Optional[float]
    beats: int

    @property
    def seconds(self) -> float:
        return self.end - self.start


@dataclass
class EpisodeTotal:
    """All episodes of one name. `count` and `longest` join those that only brief noise parts."""

    longest: Episode
    fastest: Episode
    count: int = 0
    seconds: float = 0.0
    timed: float = 0.0  # the seconds of those that have a heart rate
    cycles: float = 0.0  # of the heart, in that time


@dataclass(frozen=True)
class Summary:
    """The rhythm of a whole stream.

    Attributes
    ----------
    label
        The likeliest of the model's classes, or None without a usable signal. It is never "normal"
        if an urgent alarm rang, or an arrhythmia was sustained.
    probabilities
        From 0 to 1, by class. None where `label` is.
    seconds
        The length of the signal.
    shares
        Each label's share of the decisions, from 0 to 1. The key None stands for no verdict.
    reason
        As in `Decision`, or "too-short" for less than a second of signal.
    votes
        Each level's mean probabilities over the stream, level 1 first.
    rhythm, findings, intervals
        As in `Decision`, for the whole stream.
    heart_rate
        The mean, in beats a minute, or None.
    burden
        Each rhythm's share of the time that has one, or None if the model names no rhythms.
    alarms
        The names of the alarms that rang, the most urgent first.
    st_levels
        By lead, the mV at 60 ms after the J point. Each is None where it cannot be measured, and
        the whole is None unless the model diagnoses twelve leads.
    headline
        One line for people, the gravest finding first.

    Examples
    --------
    >>> import edge
    >>> with edge.Classifier(rate=250) as classifier:
    ...     _ = classifier.push([0.0] * 2500)
    ...     summary = classifier.summary()
    >>> summary.label, summary.seconds, summary.shares
    (None, 10.0, {None: 1.0})
    """

    label: Optional[str]
    probabilities: Optional[Probabilities]
    seconds: float
    shares: Dict[Optional[str], float]
    reason: Optional[str] = None
    votes: Tuple[Probabilities, ...] = field(default=(), repr=False)
    rhythm: Optional[str] = None
    findings: Tuple[str, ...] = ()
    intervals: Optional[Intervals] = None
    heart_rate: Optional[float] = None
    burden: Optional[Dict[str, float]] = None
    alarms: Tuple[str, ...] = ()
    st_levels: Optional[Dict[str, Optional[float]]] = field(default=None, repr=False)
    headline: str = ""
    # For the report and `analyse`, and no part of the interface. Episodes are kept on request.
    totals: Dict[str, EpisodeTotal] = field(default_factory=dict, repr=False)
    episodes: Tuple[Episode, ...] = field(default=(), repr=False)
    hrv: Dict[str, Optional[float]] = field(default_factory=dict, repr=False)


SourceEvent = Union[Samples, Gap, Status]
Event = Union[Start, Samples, Gap, Status, Decision, Alarm, Beat, Attention, Summary]
