"""Take one source's events through a loop, and give an output all that comes of them, in order."""

from functools import partial
from typing import Any, Callable, List, Optional, Sequence, Set

from edge.errors import EdgeError, source_title
from edge.events import (
    NO_VF_ALARM,
    Beat,
    Decision,
    Event,
    Samples,
    SourceEvent,
    Start,
    Status,
    Summary,
)
from edge.models.rhythm import RhythmModel
from edge.outputs.base import Output
from edge.pipeline.analyser import Analyser
from edge.pipeline.loop import Loop
from edge.sources.base import Source
from edge.sources.leads import listed

OnError = Callable[[EdgeError], None]


class Emitter:
    """`take` each of the source's events, then `end`. The output has them once the loop drains.

    `on_error` hears of an EdgeError in its turn, and nothing more is emitted after it.
    """

    def __init__(
        self,
        source: Source,
        analyser: Analyser,
        output: Output,
        loop: Loop,
        on_error: OnError,
        number: int = 0,
    ) -> None:
        self.has_failed = False
        self.summary: Optional[Summary] = None
        self._source, self._analyser, self._output = source, analyser, output
        self._loop, self._on_error = loop, on_error
        read = analyser.leads_read(source)
        others = {at: each for at, each in enumerate(source.channels) if at not in read}
        self._leads, self._channels = list(read.values()), (*read.values(), *others.values())
        columns = [*read, *others]  # outputs get first those that are read
        self._columns = None if columns == sorted(columns) else columns
        self._stream, self._attachment = analyser.open_stream(
            number, source.rate, source.name, self._leads, is_brief=not output.wants_decisions
        )
        self._in_use = tuple(range(len(self._leads)))
        self._have_left: Set[int] = set()
        self._later(self._emit_start)

    def take(self, event: SourceEvent) -> None:
        """Samples come before the decisions that they complete."""
        if not isinstance(event, Samples):
            self._later(self._emit, event)
            return
        if self._columns is not None:
            event = Samples(event.t, event.values[:, self._columns], event.missing)
        self._later(self._emit_samples, event, samples=event.values.size)
        self._stream.feed(event.values[:, : len(self._leads)], event.missing)
        self._loop.take(self._stream)
        self._later(self._emit_decisions)

    def fail(self, error: Exception) -> None:
        """End the stream with no summary."""
        self._later(throw, error)

    def end(self, failure: Optional[str] = None) -> None:
        """Give the last alarms and beats, and the summary. A `failure` becomes a status."""
        self._stream.close()
        self._loop.take(self._stream)
        self._later(self._emit_end, failure)

    def _later(self, call: Callable[..., None], *arguments: Any, samples: int = 0) -> None:
        self._loop.later(partial(self._guarded, call, arguments), samples)

    def _guarded(self, call: Callable[..., None], arguments: Sequence[Any]) -> None:
        if self.has_failed:
            return
        try:
            call(*arguments)
        except EdgeError as error:
            self.has_failed = True
            self._on_error(error)

    def _emit(self, event: Event) -> None:
        self._output.emit(self._source.name, event)

    def _emit_all(self, statuses: List[Status]) -> None:
        while statuses:
            self._emit(statuses.pop(0))

    def _emit_start(self) -> None:
        source, model, runner = self._source, self._analyser.model, self._analyser.labeller
        runs_on = (runner.model.name, runner.name, runner.precision)
        timing = (source.rate, source.live, source.utc)
        window, read = self._attachment.window, len(self._leads)
        relabels = self._analyser.beat_labeller is not self._analyser.backend
        start = Start(*runs_on, *timing, self._channels, window, read, source.clock, relabels)
        self._emit(start)
        if source.live and len(source.channels) > 1:  # a file says it as it opens
            self._emit(Status(0.0, "lead", f"Reading {listed(start.leads)}.", warning=False))
        self._emit_all(self._analyser.backend.statuses)
        message = vf_caveat(model)
        if message:
            self._emit(Status(0.0, NO_VF_ALARM, message, warning=False))

    def _emit_samples(self, samples: Samples) -> None:
        self._attachment.push(samples.values[:, : len(self._leads)])
        self._emit(samples)

    def _emit_decisions(self) -> None:
        """Each decision, and after it its alarms and its beats."""
        name, output, attachment = self._source.name, self._output, self._attachment
        wants_decisions, wants_beats = output.wants_decisions, self._analyser.beats
        beats: List[Beat] = []
        decisions = self._stream.take_decisions()
        labelled = iter(attachment.beats(decisions) if wants_beats else ())
        for decision in attachment.revise(decisions):
            if wants_decisions:
                output.emit(name, decision)
            for alarm in decision.alarms:
                output.emit(name, alarm)
            if decision.leads != self._in_use:
                self._emit_lead_changes(decision)
            if attachment.statuses:
                self._emit_all(attachment.statuses)
            if wants_beats:
                beats += next(labelled)
            if beats and wants_decisions:
                output.emit_beats(name, beats)
                beats = []
        if beats:
            output.emit_beats(name, beats)

    def _emit_lead_changes(self, decision: Decision) -> None:
        """Of a recording, only the first time that each lead gives way: a day may have hundreds."""
        before, self._in_use = self._in_use, decision.leads
        others = listed([self._leads[lead].name for lead in sorted(decision.leads)])
        for lead in sorted(set(before) ^ set(decision.leads)):
            name, is_live = self._leads[lead].name, self._source.live
            says_noun = name.lower().startswith(("lead", "channel", "column"))
            name = name[0].upper() + name[1:] if says_noun else f"Lead {name}"
            if lead in before and (is_live or lead not in self._have_left):
                message = f"{name} is off, flat or noisy, and gives way to {others}."
                self._emit(Status(decision.t, "lead-lost", message, warning=is_live))
                self._have_left.add(lead)
            elif is_live:
                self._emit(Status(decision.t, "lead-back", f"{name} is back.", warning=False))

    def _emit_end(self, failure: Optional[str]) -> None:
        source, stream = self._source, self._stream
        summary = self._attachment.summarise(stream.summary())
        if summary.seconds < 1 and not source.live:
            raise EdgeError(
                f"{source_title(source.name)} is too short: it holds {summary.seconds:.2f} s of "
                "signal. Give a recording of a second or more."
            )
        for alarm in stream.last_alarms:
            self._emit(alarm)
        if self._analyser.beats:
            self._output.emit_beats(source.name, self._attachment.finish(stream.last_beats))
        self._emit_all(list(source.final_statuses()))
        if stream.bridged:
            message = f"Missing samples bridged: {stream.bridged}."
            self._emit(Status(summary.seconds, "bridged", message))
        if failure is not None:
            self._emit(Status(summary.seconds, "failed", failure))
        self._emit(summary)
        self.summary = summary


def vf_caveat(model: RhythmModel) -> str:
    """What to say of a model that cannot ring `vf`. It is empty for one that can."""
    if "vf" in model.outputs:
        return ""
    vt = "" if model.delineates else " Nor will a vt alarm."
    return f"{model.name} cannot tell VF, so no vf alarm will sound.{vt}"


def throw(error: BaseException) -> Any:
    """Raise an error whose turn has come."""
    raise error
