"""Take a twelve-lead record through a model, and emit its decisions, summary and report."""

import math
from abc import abstractmethod
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any, Callable, Dict, Iterable, Iterator, List, Optional, Set, Tuple, TypeVar

import numpy as np

from edge.analysis.rhythms import UNREADABLE
from edge.backends.base import Runner
from edge.events import (
    FEW_BEATS,
    FLAT_LINE,
    NOISE,
    OVERRULED,
    Attention,
    Decision,
    Event,
    Start,
    Status,
    Summary,
)
from edge.outputs.base import Output, Tee
from edge.sources.files.diagnoses import DIAGNOSES, NORMAL
from edge.sources.files.twelve_leads import TwelveLeads
from edge.tasks.base import RecordClassifier
from edge.tasks.twelve_lead.delineation import Delineation
from edge.tasks.twelve_lead.inference import (
    FEWEST_BEATS,
    PRESENT,
    AttentionMean,
    ScoredBeat,
    read_segment,
    steps_of,
)
from edge.tasks.twelve_lead.measurements import NOT_MEASURED, Meter, meaningful
from edge.tasks.twelve_lead.model import TRUNK, FindingsModel, LeadsModel, TwelveLeadModel
from edge.tasks.twelve_lead.preparation import (
    INDEPENDENT,
    RATE,
    Block,
    filtered,
    live_leads,
    prepared_blocks,
)
from edge.tasks.twelve_lead.report import (
    Excerpt,
    TwelveLeadResults,
    attention_page,
    attention_times,
    findings_page,
    findings_times,
    titled,
)
from edge.tasks.twelve_lead.rhythm import TITLES, RecordRhythm, headline, overriding, rhythm_beside

_MOST_DEAD_LEADS = 3
_SHORTEST = 4.0  # seconds, below which a lack of beats is no sign of noise
_LONGEST_CYCLE = 3.0  # seconds that a beat vouches for
_LEAST_READ = 0.25  # of a record. With less, its few readable beats are likely noise too.
_LEAST_FOR_NORMAL = 0.5  # of a record, that must be read

SomeLeadsModel = TypeVar("SomeLeadsModel", bound=LeadsModel)


class _Events:
    """Emits one record's events, and counts the labels of its decisions."""

    def __init__(self, name: str, output: Output) -> None:
        self._name, self._output = name, output
        self._labels: Dict[Optional[str], int] = Counter()
        self.wants_decisions = output.wants_decisions

    def emit(self, event: Event) -> None:
        if isinstance(event, Decision):
            self._labels[event.label] += 1
            if not self.wants_decisions:
                return
        self._output.emit(self._name, event)

    def dead_leads(self, t: float, names: Iterable[str]) -> None:
        message = f"Flat or missing, and read as zeros: {', '.join(names)}."
        self.emit(Status(t, "dead-leads", message))

    def summary(self, last: Decision, seconds: float, **fields: Any) -> Summary:
        total = sum(self._labels.values())
        shares = {label: count / total for label, count in self._labels.items()}
        return Summary(last.label, last.probabilities, seconds, shares, last.reason, **fields)


class LeadsClassifier(RecordClassifier[SomeLeadsModel]):
    """Each decision is for the record so far, and the summary repeats the last."""

    def open(self, given: Any) -> TwelveLeads:
        return TwelveLeads(given, self._rate, self._decimal)

    def classify(self, source: TwelveLeads, output: Output) -> Summary:
        events, runner = _Events(source.name, output), self.runner
        events.emit(
            Start(self.model.name, runner.name, runner.precision, source.rate, clock=source.clock)
        )
        summary = self._decide(prepared_blocks(source, self.model.prepare, output), events)
        events.emit(summary)
        return summary

    def report_page(self, source: TwelveLeads, output: Output, maker: str) -> Iterable[str]:
        """The record is read twice, since its attention decides which part is drawn."""
        results = TwelveLeadResults()
        self.classify(source, Tee(results, output))
        with self.open(source.given) as again:
            return self._page(results, prepared_blocks(again, self.model.prepare), maker)

    @abstractmethod
    def _decide(self, blocks: Iterator[Block], events: _Events) -> Summary: ...

    @abstractmethod
    def _page(
        self, results: TwelveLeadResults, blocks: Iterator[Block], maker: str
    ) -> Iterable[str]: ...


class TwelveLeadClassifier(LeadsClassifier[TwelveLeadModel]):
    """Decides at each feature step."""

    def _decide(self, blocks: Iterator[Block], events: _Events) -> Summary:
        model, seconds = self.model, 0.0
        dead: Set[str] = set()

        def read() -> Iterator[np.ndarray]:
            nonlocal seconds
            for block in blocks:
                newly_dead = [name for name in block.dead_leads() if name not in dead]
                if newly_dead:
                    events.dead_leads(seconds, newly_dead)
                dead.update(newly_dead)
                seconds += block.seconds
                yield block.leads

        leads = read()
        for step in steps_of(model, leads, self.runner.forward):
            t = min(step.end / model.rate, seconds)
            label = model.classes[step.probabilities.argmax()]
            decision = Decision(t, label, _by_class(model.classes, step.probabilities), level=0)
            if len(dead) > _MOST_DEAD_LEADS:
                decision = Decision(t, None, None, level=0, reason=FLAT_LINE)
            events.emit(decision)
            if step.scores is not None:
                start = (step.end - model.step_samples) / model.rate
                events.emit(Attention(start, t, _by_class(model.classes, step.scores)))
        for _ in leads:  # a fixed-length network leaves the rest unread
            pass
        words = titled(decision.label) if decision.label else f"no verdict ({decision.reason})"
        return events.summary(decision, seconds, headline=words)

    def _page(
        self, results: TwelveLeadResults, blocks: Iterator[Block], maker: str
    ) -> Iterable[str]:
        excerpt = _excerpt(blocks, self.model.rate, attention_times(results))
        return attention_page(results, excerpt.leads, self.model.rate, maker)


class FindingsClassifier(LeadsClassifier[FindingsModel]):
    """Decides at each readable beat, and at the record's end."""

    gives_diagnoses = True

    def __init__(self, model: FindingsModel, runner: Runner, *reading: Any, **named: Any) -> None:
        super().__init__(model, runner, *reading, **named)
        self._delineate: Callable[[np.ndarray], Delineation] = (
            model.trunk.streamed(runner.precision)
            if runner.name == "native"
            else partial(model.trunk.delineate, run=partial(runner.forward, TRUNK))
        )

    def _read(self, leads: np.ndarray) -> Tuple[List[ScoredBeat], np.ndarray]:
        return read_segment(leads, self._delineate(leads), self.runner.forward)

    def _decide(self, blocks: Iterator[Block], events: _Events) -> Summary:
        diagnosis = _Diagnosis(self._read, events)
        for block in blocks:
            diagnosis.add_block(block)
        return diagnosis.finish()

    def _page(
        self, results: TwelveLeadResults, blocks: Iterator[Block], maker: str
    ) -> Iterable[str]:
        drawn = (block._replace(leads=filtered(block.leads)) for block in blocks)
        return findings_page(results, _excerpt(drawn, RATE, findings_times(results)), maker)


class _Diagnosis:
    """What a findings model has made of a record so far."""

    def __init__(
        self, read: Callable[[np.ndarray], Tuple[List[ScoredBeat], np.ndarray]], events: _Events
    ) -> None:
        self._read_segment, self._events = read, events
        self._mean, self._meter = AttentionMean(len(DIAGNOSES)), Meter()
        self._rhythm = RecordRhythm()
        self._rhythms = self._rhythm.so_far(0.0)  # up to the end of the block in hand
        self._overriding, self._ruled_out = overriding(self._rhythms)
        self._seconds = 0.0  # before the block in hand
        self._read = self._flat = 0.0  # seconds
        self._reported: Set[str] = set()  # dead leads, and why there are no voltages

    def add_block(self, block: Block) -> None:
        dead = block.dead_leads()
        if not self._reported.issuperset(dead):
            self._events.dead_leads(self._seconds, dead)
        self._reported.update(dead)
        is_flat, beats = len(dead) > _MOST_DEAD_LEADS, []
        self._flat += block.seconds * is_flat
        for segment in () if is_flat else block.segments:  # so that no hole passes for a pause
            origin = self._seconds + segment.start / RATE
            leads = block.leads[:, segment]
            scored, rhythms = self._read_segment(leads)
            self._rhythm.add(origin, leads[INDEPENDENT] * block.divisors, rhythms, scored)
            beats += [(beat, origin) for beat in scored]
        # A minute of asystole is too small for an ECG in any unit.
        if block.uncalibrated not in (None, *self._reported) and (beats or not self._seconds):
            effect = ", so no ST level is given, and STD and STE rest on a guess at the size."
            self._events.emit(
                Status(self._seconds, "uncalibrated", f"{block.uncalibrated}{effect}")
            )
            self._reported.add(str(block.uncalibrated))
        self._seconds += block.seconds
        self._rhythm.skip_to(self._seconds)
        self._rhythms = self._rhythm.so_far(self._seconds)
        self._overriding, self._ruled_out = overriding(self._rhythms)
        has_voltage = live_leads(block.leads) & (block.uncalibrated is None)
        for beat, origin in beats:
            self._add_beat(beat, origin, has_voltage)

    def finish(self) -> Summary:
        last, rhythms = self._decide(self._seconds), self._rhythms
        is_measured = last.rhythm != "vf" and last.reason in (None, OVERRULED) and self._mean.count
        measured = self._meter.overall(last.rhythm) if is_measured else NOT_MEASURED
        summary = self._events.summary(last, last.t, findings=last.findings, **measured._asdict())
        rhythm = rhythm_beside(rhythms, self._overriding, last.findings, measured.heart_rate)
        summary = replace(summary, rhythm=rhythm, totals=rhythms.totals, hrv=rhythms.hrv)
        summary = replace(summary, episodes=self._rhythm.episodes(rhythms))
        return replace(summary, headline=headline(summary, f"no verdict ({last.reason})"))

    def _add_beat(self, beat: ScoredBeat, origin: float, has_voltage: np.ndarray) -> None:
        self._mean.add(beat.logits, beat.scores)
        self._meter.add(beat, has_voltage)
        self._read += 0.0 if math.isnan(beat.interval) else min(beat.interval, _LONGEST_CYCLE)
        start, end = origin + beat.start, origin + beat.end
        pr, _, qt = beat.intervals if beat.label == "N" else (np.nan,) * 3
        rr, pr, qrs, qt = (1000 * each for each in (beat.interval, pr, beat.width, qt))
        row = (origin + beat.t, beat.label, rr, pr, qrs, qt)
        self._events.emit(Attention(start, end, _by_class(DIAGNOSES, beat.scores), row))
        if self._mean.count >= FEWEST_BEATS:
            self._decide(end, is_brief=not self._events.wants_decisions)

    def _decide(self, t: float, is_brief: bool = False) -> Decision:
        values, rhythm = self._mean.diagnoses(), self._overriding
        if values is None or self._read < _LEAST_READ * t or rhythm == "vf":
            reason = FLAT_LINE if self._flat > t / 2 else FEW_BEATS if t < _SHORTEST else NOISE
            reason = OVERRULED if rhythm in ("vf", "vt") else reason
            decision = Decision(t, None, None, 0, None, reason, rhythm=rhythm)
            decision = replace(decision, intervals=NOT_MEASURED.intervals)
        else:
            decision = self._diagnosed(t, _by_class(DIAGNOSES, values), is_brief)
        self._events.emit(decision)
        return decision

    def _diagnosed(self, t: float, probabilities: Dict[str, float], is_brief: bool) -> Decision:
        """The label is the gravest finding, or else the likeliest class if that can stand."""
        likeliest, ruled_out = max(probabilities, key=probabilities.__getitem__), self._ruled_out
        lost = self._rhythms.totals.get(UNREADABLE)
        read = self._seconds - (lost.seconds if lost else 0)
        is_unread = read < _LEAST_FOR_NORMAL * self._seconds
        probabilities.update(dict.fromkeys((*ruled_out, *(NORMAL,) * is_unread), 0.0))
        findings = tuple(name for name in DIAGNOSES if probabilities[name] > PRESENT)
        label = next((x for x in TITLES if x in findings), None)
        if label is None and probabilities[likeliest] and not ruled_out:
            label = likeliest
        reason = None if label else OVERRULED if ruled_out else NOISE
        if is_brief:  # only its label counts
            return Decision(t, label, None, 0)
        rate, intervals = self._meter.recent()
        rhythm = rhythm_beside(self._rhythms, self._overriding, findings, rate)
        intervals = meaningful(intervals, rhythm)
        labelled = (t, label, probabilities if label else None, 0, rate, reason)
        return Decision(*labelled, rhythm=rhythm, findings=findings, intervals=intervals)


def _excerpt(blocks: Iterator[Block], rate: int, times: Tuple[float, float]) -> Excerpt:
    first, last = (round(t * rate) for t in times)
    kept: List[np.ndarray] = []
    at, in_millivolts = 0, True
    for block in blocks:
        if at + block.leads.shape[1] > first:
            kept.append(block.leads[:, max(first - at, 0) : last - at])
            in_millivolts = in_millivolts and block.uncalibrated is None
        at += block.leads.shape[1]
        if at >= last:
            break
    return Excerpt(np.hstack(kept), times[0], in_millivolts)


def _by_class(classes: Iterable[str], values: np.ndarray) -> Dict[str, float]:
    return dict(zip(classes, values.tolist()))
