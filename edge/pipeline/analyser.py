"""A model on its back end, for any number of streams."""

import threading
import warnings
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, Callable, Dict, List, Mapping, Optional, Sequence, Tuple

import numpy as np

from edge.analysis.alarms.table import checked_limits
from edge.analysis.stream import Stream
from edge.backends.base import Backend, Runner
from edge.backends.choice import open_backend, open_runner
from edge.errors import EdgeError
from edge.events import BACKEND, Beat, Channel, Decision, Status, Summary
from edge.leads import MOST_IN_A_STREAM
from edge.models.base import AnyModel
from edge.models.store import BEAT_MODEL, DEFAULT_MODEL
from edge.pipeline.loop import Loop
from edge.sources.base import Source
from edge.sources.leads import MOST_LEADS, find_leads
from edge.tasks.base import Attachment
from edge.tasks.registry import load_any_model, load_model, rhythm_model, task_of

Chunk = Tuple[np.ndarray, str]  # samples, and what their NaNs stand for
# Calls its first argument, which opens a back end for this model at this precision.
Opening = Callable[[Callable[[], Any], AnyModel, Optional[str]], Any]
_MILLIVOLTS = Channel(unit="mV")


class Analyser:
    """Runs a rhythm `model`, or the default one with a beat model or an imported one `attached`.

    With `beats`, every beat is labelled. `notes` are for the user, on what `auto` passed over.
    """

    def __init__(
        self,
        model: AnyModel,
        streams: int = 1,
        backend: str = "auto",
        precision: Optional[str] = None,
        alarm_limits: Optional[Mapping[str, float]] = None,
        beats: bool = False,
        fusion: str = "stored",
        opening: Optional[Opening] = None,
    ) -> None:
        self._opening = opening = opening or (lambda start, *_: start())
        task, attached, own = task_of(model), None, (backend, precision)
        self.named_leads = task.named_leads(model)
        self._stream_count, self.leads = streams, len(self.named_leads) or 1  # each has room for
        if task.attachment is not None:
            # An imported model's companion is not bound to its back end, which may not suit it.
            if not task.labels_beats:
                backend, precision = backend if backend == "reference" else "auto", None
            attached, model = model, load_model(DEFAULT_MODEL, precision)
        self.model = rhythm_model(model).with_fusion(fusion)
        if beats and not self.model.delineates:
            attached = load_any_model(BEAT_MODEL, precision)
        self.beats, self.alarm_limits = beats or task.labels_beats, checked_limits(alarm_limits)
        self.keeps_episodes = False  # whether summaries list them, which takes memory
        self.attached: Optional[Runner] = None
        self._asked_for = (backend, precision)
        with ExitStack() as unless_opened:
            self.backend, self.notes = self._open(self.leads)
            unless_opened.enter_context(self.backend)
            if attached is not None:
                start_attached = partial(open_runner, own[0], attached, own[1])
                self.attached, notes = opening(start_attached, attached, own[1])
                self.notes += [note for note in notes if note not in self.notes]
            unless_opened.pop_all()
        self.loop, self._lock = Loop(self.backend), threading.Lock()
        self._streams: Dict[int, Tuple[Stream, Attachment]] = {}
        self._unfed: Dict[int, Tuple[float, Channel]] = {}  # whose leads are not yet known

    def _open(self, leads: int) -> Tuple[Backend, List[str]]:
        (name, precision), streams = self._asked_for, self._stream_count * leads + 1
        start = partial(open_backend, name, self.model, streams, precision)
        return self._opening(start, self.model, precision)

    @property
    def labeller(self) -> Runner:
        """What gives the decisions their labels."""
        attached = self.attached
        return (
            self.backend if attached is None or task_of(attached.model).labels_beats else attached
        )

    @property
    def beat_labeller(self) -> Runner:
        """What gives the beats theirs."""
        return self.attached if self.attached and self.labeller is self.backend else self.backend

    @property
    def most_leads(self) -> Optional[int]:
        """How many of a source's best leads it reads, or None if it picks them by name."""
        return None if self.named_leads else MOST_LEADS if self.attached is None else 1

    def leads_read(self, source: Source) -> Dict[int, Channel]:
        """Those of a source's leads that count, by their columns and in their order."""
        channels = source.channels
        if self.named_leads:
            names = [channel.name for channel in channels]
            found = find_leads(self.named_leads, names, source.name, source.in_users_order)
            return {at: replace(channels[at], name=name) for at, name in found.items()}
        leads = channels[: source.leads_read if self.attached is None else 1]
        return dict(enumerate(leads[: _checked_count(len(leads))]))

    def reserve(self, leads: int) -> None:
        """Make room for so many leads in each stream. No stream that is open may be used again.

        A back end must open, or fail, before any source does. So `auto` now chooses anew.
        """
        if leads > self.leads:
            old, (new, notes) = self.backend, self._open(leads)
            if new.name == old.name:
                new.statuses = old.statuses  # the user may have heard some
            new.statuses += [Status(0.0, BACKEND, x) for x in notes if x not in self.notes]
            self.backend, self.loop, self.leads = new, Loop(new), leads
            old.close()

    def open_stream(
        self,
        number: int,
        rate: float,
        source: str,
        leads: Sequence[Channel],
        is_brief: bool = False,
    ) -> Tuple[Stream, Attachment]:
        """A new stream for a loop, in place of any other of that `number`."""
        if number not in range(self._stream_count) or len(leads) > self.leads:
            raise ValueError(f"there is no room for stream {number} with {len(leads)} leads")
        limits, runner, first = self.alarm_limits, self.attached or self.backend, leads[0]
        kind, slot = task_of(runner.model).attachment or Attachment, number * self.leads
        stream = Stream(
            self.backend, slot, rate, limits, first.senses_contact, is_brief, len(leads)
        )
        attachment = kind(runner, source, rate, leads, limits)
        if self.keeps_episodes:
            stream.keep_episodes()
            attachment.keep_episodes()
        return stream, attachment

    def begin(self, number: int, rate: float, channel: Channel = _MILLIVOLTS) -> None:
        """Start a stream for `push` at t = 0. Its first samples say how many leads it has."""
        named = [replace(channel, name=name) for name in self.named_leads]
        self._streams[number] = self.open_stream(number, rate, "", named or [channel])
        if self.attached is None:
            self._unfed[number] = (rate, channel)

    def push(self, chunks: Mapping[int, Chunk]) -> List[List[Decision]]:
        """Give streams their chunks. Returns the decisions of each: one per completed second."""
        if self.attached is not None:
            most = self.most_leads
            chunks = {at: (np.c_[x][:, :most], why) for at, (x, why) in chunks.items()}
        with self._lock:
            if self._unfed:
                self._open_leads(chunks)
            loop, streams, decided = self.loop, self._streams, []
            for number, (samples, missing) in chunks.items():
                stream = streams[number][0]
                stream.feed(samples, missing)
                loop.take(stream)
            loop.drain()
            for number in chunks:
                stream, attachment = streams[number]
                decisions = stream.take_decisions()
                if self.attached is not None:
                    decisions = _revised(attachment, chunks[number][0], decisions)
                decided.append(decisions)
        return decided

    def _open_leads(self, chunks: Mapping[int, Chunk]) -> None:
        new = {number: x for number, (x, _) in chunks.items() if number in self._unfed}
        wide = {number: _checked_count(x.shape[1]) for number, x in new.items() if x.ndim > 1}
        if max(wide.values(), default=1) > self.leads:
            if len(self._unfed) < len(self._streams):
                raise EdgeError(
                    "A stream has more leads than any in the first push. Give it an empty array "
                    "of shape (0, leads) in that push."
                )
            self.reserve(max(wide.values()))
            wide = {**dict.fromkeys(self._unfed, 1), **wide}
        for number, leads in wide.items():
            rate, channel = self._unfed[number]
            self._streams[number] = self.open_stream(number, rate, "", [channel] * leads)
        for number in [number for number, samples in new.items() if len(samples)]:
            del self._unfed[number]

    def finish(self, number: int) -> List[Beat]:
        """End a stream for good, and return the beats that no decision has given."""
        stream, attachment = self._streams[number]
        self._unfed.pop(number, None)
        with self._lock:
            stream.close()
            self.loop.take(stream)
            self.loop.drain()
        return attachment.finish(stream.last_beats)

    def summary(self, number: int) -> Summary:
        """The rhythm of all that a stream has been given."""
        stream, attachment = self._streams[number]
        return attachment.summarise(stream.summary())

    def close(self) -> None:
        """Free the back ends."""
        self.backend.close()
        if self.attached is not None:
            self.attached.close()


def _checked_count(leads: int) -> int:
    if not 0 < leads <= MOST_IN_A_STREAM:
        raise EdgeError(
            f"A stream has 1 to {MOST_IN_A_STREAM} leads, not {leads}. Give samples by leads."
        )
    return leads


def _revised(
    attachment: Attachment, samples: np.ndarray, decided: List[Decision]
) -> List[Decision]:
    if len(samples):
        attachment.push(samples)
    decided = list(attachment.revise(decided))
    while attachment.statuses:
        warnings.warn(attachment.statuses.pop().message, RuntimeWarning, stacklevel=4)
    return decided
