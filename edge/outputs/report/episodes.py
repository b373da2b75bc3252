"""From a label a second to the episodes that a reader should look at."""

import math
from typing import List, NamedTuple, Optional, Sequence, Tuple

import numpy as np

from edge.analysis.labels import NORMAL, meaning_of
from edge.analysis.rhythms import FINDINGS
from edge.outputs.report.rates import HeartRate, heart_rate_of, rate_during
from edge.outputs.report.results import NAMED, UNREADABLE, AlarmSpan, Results

RHYTHM, ALARM = "rhythm", "alarm"
_ALARMS_WITH_BEATS = ("vt", "tachy", "brady", "af")
_MARKING = 1  # second: the decision that last saw a cause knew of no later beat


class Episode(NamedTuple):
    """`kind` is RHYTHM or ALARM, and `label` the rhythm's or the alarm's name."""

    start: float
    end: float
    kind: str
    label: str
    heart_rate: Optional[HeartRate]
    probability: Optional[float] = None
    note: str = ""
    rhythm: Optional[str] = None  # the named one that most of a label's seconds had
    findings: Tuple[str, ...] = ()  # those that any of them had
    rhythms: Tuple[str, ...] = ()  # `rhythm`, and any other that had as many as an episode needs


def runs_of(values: np.ndarray) -> List[Tuple[int, int]]:
    """The start and end of each run of equal values."""
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return list(zip(edges, edges[1:])) if len(values) else []


def marked_runs(marked: np.ndarray) -> List[Tuple[int, int]]:
    """The start and end of each run that is true."""
    return [run for run in runs_of(marked) if marked[run[0]]]


def longest_run(marked: np.ndarray) -> Tuple[int, int]:
    """The first of the longest `marked_runs`, or an empty one."""
    return max(marked_runs(marked), key=lambda run: run[1] - run[0], default=(0, 0))


def find_episodes(results: Results, shortest: float) -> List[Episode]:
    """Every alarm, and every run of `shortest` seconds or more that is not normal, in order."""
    seconds, episodes = results.seconds, []
    for start, end in runs_of(seconds.rhythm):
        label = results.rhythms[seconds.rhythm[start]]
        if meaning_of(label) == NORMAL or end - start < shortest:
            continue
        if label == UNREADABLE:
            reason = results.reasons[np.bincount(seconds.reason[start:end]).argmax()]
            episodes.append(Episode(start, end, RHYTHM, label, None, note=reason or "noisy"))
        else:
            heart_rate = heart_rate_of(seconds.heart_rate[start:end])
            probability = float(seconds.percent[start:end].mean()) / 100
            heart = _named_within(results, slice(start, end), shortest)
            episodes.append(Episode(start, end, RHYTHM, label, heart_rate, probability, "", *heart))
    for alarm in results.alarms:
        heart_rate = rate_in_alarms(results, [alarm])
        episodes.append(
            Episode(alarm.start, alarm.end, ALARM, alarm.name, heart_rate, note=alarm.message)
        )
    return sorted(episodes, key=lambda episode: episode.start)


def rate_in_alarms(results: Results, alarms: Sequence[AlarmSpan]) -> Optional[HeartRate]:
    """The heart rate during one or more alarms of one name."""
    if alarms[0].name not in _ALARMS_WITH_BEATS:  # any rate is left over from the seconds before
        return None
    if results.beat_times:
        spans = [(each.start, each.end - _MARKING) for each in alarms]
        return rate_during(results, alarms[0].name, spans)
    rates = results.seconds.heart_rate
    parts = [rates[max(0, int(each.start)) : math.ceil(each.end)] for each in alarms]
    return heart_rate_of(np.concatenate(parts))


def _named_within(
    results: Results, during: slice, shortest: float
) -> Tuple[Optional[str], Tuple[str, ...], Tuple[str, ...]]:
    """An episode's `rhythm`, `findings` and `rhythms`."""
    counts = np.bincount(results.seconds.named[during])
    first, *others = np.argsort(-counts, kind="mergesort").tolist()
    lasting = [NAMED[first], *(NAMED[at] for at in others if counts[at] >= max(shortest, 1))]
    findings = tuple(name for name in FINDINGS if results.has(name, during).any())
    return NAMED[first], findings, tuple(filter(None, lasting))
