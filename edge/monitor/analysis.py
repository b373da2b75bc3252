"""A whole recording as the tables of `edge.analyse`."""

import itertools
import math
import os
import warnings
import weakref
from contextlib import closing
from pathlib import Path
from typing import (
    Any,
    Callable,
    Dict,
    Iterable,
    Iterator,
    List,
    Optional,
    Sequence,
    Union,
)

import numpy as np

from edge.analysis.rhythms import RHYTHMS, WITH_P_WAVES
from edge.backends.choice import open_runner
from edge.dsp.rates import checked_rate
from edge.errors import UsageError
from edge.events import (
    NO_VF_ALARM,
    Attention,
    Channel,
    Decision,
    Event,
    Gap,
    Samples,
    SourceEvent,
    Status,
    Summary,
)
from edge.monitor.options import parse_gain, parse_limits
from edge.outputs.base import Output, Tee
from edge.outputs.report.document import page
from edge.outputs.report.results import Coverage, Results
from edge.pipeline.analyser import Analyser
from edge.pipeline.classifier import as_samples
from edge.pipeline.recordings import Recordings, open_for
from edge.pipeline.report import MAKER, SHORTEST, Targets, check_targets, write_page
from edge.sources.base import Source, slow_rate_warning
from edge.tasks.registry import load_any_model, task_of

_PIECE = 1 << 15  # samples
_DECISION_COLUMNS = ("t", "label", "level", "heart_rate", "rhythm", "findings", "reason")
_EPISODE_COLUMNS = {"name": object, "start": float, "end": float, "heart_rate": float, "beats": int}
_INTERVALS = ("pr", "qrs", "qt", "qtc")
_NEAR_QRS, _LONGEST_PR, _LONGEST_QT = 0.04, 0.5, 0.75  # seconds


class Analysis:
    """What `analyse` found. Times are seconds from the start, and NaN is what cannot be told.

    Attributes
    ----------
    summary
        The `Summary`, with its `headline`.
    beats
        A pandas table: `t`, `label`, and in ms `rr` (from the beat before), `pr`, `qrs` and `qt`.
    episodes
        A pandas table: `name`, `start`, `end`, `heart_rate` and `beats`.
    decisions
        A pandas table with the fields of each `Decision`, its intervals, and `p_CLASS` for each
        class's probability.
    hrv
        `sdnn` and `rmssd` in ms and `pnn50` in percent, each None if it cannot be told.
    """

    def __init__(
        self, name: str, tables: "_Tables", beats: Any, pieces: Callable[[], Iterable[str]]
    ) -> None:
        import pandas as pd

        self._name, self._pieces = name, pieces
        self.summary, self.beats = tables.summary, beats
        self.hrv = {x: self.summary.hrv.get(x) for x in ("sdnn", "rmssd", "pnn50")}
        rows = [vars(episode) for episode in self.summary.episodes]
        self.episodes = pd.DataFrame(rows, columns=list(_EPISODE_COLUMNS)).astype(_EPISODE_COLUMNS)
        columns = [*_DECISION_COLUMNS, *_INTERVALS, *(f"p_{name}" for name in tables.classes)]
        numbers = dict.fromkeys(["heart_rate", *columns[len(_DECISION_COLUMNS) :]], float)
        cells = dict(zip(columns, map(list, itertools.zip_longest(*tables.decisions))))
        self.decisions = pd.DataFrame(cells, columns=columns).astype(numbers)

    def report(self, path: Union[str, Path], force: bool = False) -> None:
        """Write the page of `ecg-edge report`. Only with `force` may it replace a file."""
        targets = Targets(Path(path), force=force)
        check_targets(targets, self._name)
        write_page(self._pieces(), targets)


def analysis_of(
    source: Any,
    rate: Optional[float],
    lead: Any,
    decimal: Optional[str],
    model: Union[str, Path],
    backend: str,
    precision: Optional[str],
    fusion: str,
    alarm: Any,
    gain: Any,
) -> Analysis:
    """What `analyse` returns."""
    is_file = isinstance(source, (str, os.PathLike))
    if not is_file and rate is None:
        raise UsageError("An array needs its rate=.")
    if not is_file and lead is not None:
        raise UsageError("lead= is for files. Of an array, give only the columns to read.")
    recording: Any = os.fspath(source) if is_file else as_samples(source)
    leads = [] if lead is None else list(map(str, lead if np.ndim(lead) else [lead]))
    loaded = load_any_model(model, precision, parse_gain(gain))
    tables, whole = _Tables(), task_of(loaded).record_classifier
    if whole is not None:
        if leads or alarm is not None or gain is not None or fusion != "stored":
            raise UsageError(f"A {loaded.kind} model takes no lead, alarm, gain or fusion.")
        runner, tables.notes = open_runner(backend, loaded, precision)
        with runner:
            classifier = whole(loaded, runner, rate, decimal)
            with classifier.open(recording) as record:
                pieces = list(classifier.report_page(record, tables, MAKER))
        tables.notes += [classifier.caveat] * (not classifier.gives_diagnoses)
        analysis = Analysis(record.name, tables, _table_of(tables.beats), lambda: pieces)
    else:
        limits = parse_limits(alarm)
        with closing(Analyser(loaded, 1, backend, precision, limits, True, fusion)) as analyser:
            analyser.keeps_episodes, tables.notes = True, analyser.notes
            opened = (
                open_for(analyser, recording, rate=rate, lead=leads, decimal=decimal)
                if is_file
                else _Array(recording, rate)
            )
            analysis = _streamed(opened, analyser, tables)
    for note in tables.notes:
        warnings.warn(note, RuntimeWarning, stacklevel=3)
    return analysis


def _streamed(source: Source, analyser: Analyser, tables: "_Tables") -> Analysis:
    results = Results(analyser.alarm_limits)
    try:
        Recordings(analyser).run([lambda: source], Tee(results, tables))
        beats = _table_of(_measured_beats(results))
    except BaseException:
        results.close()
        raise
    analysis = Analysis(source.name, tables, beats, lambda: page(results, SHORTEST, MAKER))
    weakref.finalize(analysis, results.close)  # the signal waits on disk for `report`
    return analysis


class _Array(Source):
    name = "array"

    def __init__(self, samples: np.ndarray, rate: Any) -> None:
        self.rate, self._done = checked_rate(rate), 0
        self._samples = samples if samples.ndim == 2 else samples[:, None]
        count = self._samples.shape[1]
        names = [str(number + 1) for number in range(count)] if count > 1 else [Channel.name]
        self.channels = tuple(Channel(name, "mV") for name in names[:count])

    def events(self) -> Iterator[SourceEvent]:
        yield from slow_rate_warning(self.rate)
        for first in range(0, len(self._samples), _PIECE):
            self._done = first
            yield Samples(first / self.rate, self._samples[first : first + _PIECE].astype(float))

    def share_read(self) -> float:
        return self._done / max(len(self._samples), 1)


class _Tables(Output):
    summary: Summary

    def __init__(self) -> None:
        self.decisions: List[Sequence[Any]] = []
        self.classes: List[str] = []
        self.beats: Dict[str, List[Any]] = {x: [] for x in ("t", "label", "rr", *_INTERVALS[:3])}
        self.notes: List[str] = []

    def emit(self, source: str, event: Event) -> None:
        if isinstance(event, Decision):
            intervals, probabilities = event.intervals or {}, event.probabilities or {}
            self.classes = self.classes or list(probabilities)
            row = (*map(vars(event).get, _DECISION_COLUMNS), *map(intervals.get, _INTERVALS))
            self.decisions.append((*row, *probabilities.values()))
        elif isinstance(event, Attention) and event.beat is not None:
            for column, value in zip(self.beats.values(), event.beat):
                column.append(value)
        elif isinstance(event, Summary):
            self.summary = event
        elif isinstance(event, Gap) or (
            isinstance(event, Status) and (event.warning or event.code == NO_VF_ALARM)
        ):
            self.notes += [event.message] * (event.message not in self.notes)


def _table_of(columns: Dict[str, Any]) -> Any:
    import pandas as pd

    return pd.DataFrame(columns).astype({x: object if x == "label" else float for x in columns})


def _measured_beats(results: Results) -> Dict[str, Any]:
    """Each beat's own intervals, from the waves around it. A decision gives their medians."""
    beats, waves = results.beats.between(), results.waves.between()
    times, labels = beats["t"].copy(), beats["label"].astype("U1")

    def nearest(name: bytes, t: np.ndarray, step: int) -> np.ndarray:
        """The (start, end) of the first such wave to start after each time, or the last before."""
        own = np.sort(waves[waves["name"] == name], order="start")
        spans = np.append(np.column_stack((own["start"], own["end"])), [[math.nan] * 2], axis=0)
        return spans[np.searchsorted(own["start"], t) + step].T

    start, end = nearest(b"QRS", times + _NEAR_QRS, -1)
    start[~(times < end + _NEAR_QRS)] = math.nan
    p_start, (t_start, t_end) = nearest(b"P", start, -1)[0], nearest(b"T", start, 0)
    named = [name for name, row in RHYTHMS.items() if row.kind in WITH_P_WAVES]
    has_pr = (Coverage(results.named(*named)).within(p_start, times) > 0) & (labels != "V")
    has_pr &= (start - p_start <= _LONGEST_PR) & (p_start > np.append(-1, times[:-1]))
    has_qt = (t_end - start <= _LONGEST_QT) & (t_start < np.append(times[1:], math.inf))
    rr = np.diff(times, prepend=math.nan)
    rr[1:][results.unreadable.within(times[:-1], times[1:]) > 0] = math.nan
    pr, qt = np.where(has_pr, start - p_start, math.nan), np.where(has_qt, t_end - start, math.nan)
    lengths = {"rr": rr, "pr": pr, "qrs": end - start, "qt": qt}
    return {"t": times, "label": labels, **{name: 1000 * x for name, x in lengths.items()}}
