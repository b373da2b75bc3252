"""Choose the moment that best shows each rhythm and each finding."""

from bisect import bisect_left
from typing import List, NamedTuple, Optional

from edge.analysis.rhythms import FINDINGS, RHYTHMS
from edge.outputs.report.episodes import longest_run
from edge.outputs.report.results import Results

# Seconds.
LAG = 3  # a decision speaks of the signal before it
_BEAT_LAG = 2  # and of a beat that may be this much older than its own second
_PAUSE_LAG = 10  # a long pause is named only once the signal is trusted again
_INTO_PAUSE = 2.5  # from its end, since a long one may begin with VF

_BEAT_LABELS = {"pac": "S", "pvc": "V"}


class Example(NamedTuple):
    """A rhythm or a finding, and the time to put in the middle of its strip."""

    name: str
    seconds: int  # that had it, in all
    middle: float


def find_examples(results: Results) -> List[Example]:
    """One for each rhythm that any second had, the commonest first, and then for each finding."""
    rhythms = [_example(results, name) for name in RHYTHMS if results.has(name).any()]
    findings = [
        _example(results, name)
        for name in FINDINGS
        if name in results.summary.findings or results.has(name).any()
    ]
    return sorted(rhythms, key=lambda example: -example.seconds) + findings


def _example(results: Results, name: str) -> Example:
    marked = results.has(name)
    start, end = longest_run(marked) if marked.any() else (0, len(marked) + 1)
    if name in RHYTHMS:
        plain = longest_run(marked & ~results.has("pac") & ~results.has("pvc"))
        start, end = plain if plain[1] - plain[0] >= LAG else (start, end)
    cause = _cause(results, name, start - (_PAUSE_LAG if name == "pause" else _BEAT_LAG), end)
    return Example(name, int(marked.sum()), (start + end) / 2 - LAG if cause is None else cause)


def _cause(results: Results, name: str, start: float, end: float) -> Optional[float]:
    """One beat or one pause keeps its finding up for many seconds, so that is looked for."""
    times = results.beat_times
    first, last = bisect_left(times, start), bisect_left(times, end)
    if name in _BEAT_LABELS:
        code = ord(_BEAT_LABELS[name])
        ectopic = [at for at in range(first, last) if results.beat_labels[at] == code]
        return times[ectopic[len(ectopic) // 2]] if ectopic else None
    if name == "pause" and max(first, 1) < last:
        at = max(range(max(first, 1), last), key=lambda at: times[at] - times[at - 1])
        return times[at] - min((times[at] - times[at - 1]) / 2, _INTO_PAUSE)
    return None
