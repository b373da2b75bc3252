"""The twelve standard leads of a recording."""

from contextlib import ExitStack
from typing import Any, Callable, Iterator, Optional, Tuple, Union

import numpy as np

from edge.dsp.rates import checked_rate
from edge.errors import STANDARD_INPUT, EdgeError
from edge.events import Gap, Samples, Status
from edge.leads import DERIVED, LEADS, all_leads
from edge.sources.files.loaded import LoadedRecording, Waveform
from edge.sources.files.opening import open_file
from edge.sources.files.recording import ReadOptions, Recording
from edge.sources.lead_names import find_named


class TwelveLeads:
    """Leads are found by name, in any order or case. Limb leads that are absent are derived."""

    def __init__(
        self,
        given: Union[str, np.ndarray],
        rate: Optional[float] = None,
        decimal: Optional[str] = None,
    ) -> None:
        """`given` is a file, or samples by the standard twelve leads, in mV."""
        self.given = given
        with ExitStack() as unless_opened:
            source = unless_opened.enter_context(_open(given, ReadOptions(rate, (), decimal)))
            self.name = name = source.name
            found = ((lead, find_named(source.inventory.names, lead)) for lead in LEADS)
            indices = {lead: index for lead, index in found if index is not None}
            self.derived = [lead for lead in LEADS if lead not in indices]
            missing = [lead for lead in self.derived if lead not in DERIVED]
            if missing:
                raise EdgeError(
                    f"{name} has no lead named {', '.join(missing)}. A twelve-lead model needs I, "
                    "II and V1 to V6. Name them so, as in the header of a CSV file, or use a "
                    "single-lead model."
                )
            source.select(list(indices.values()))
            unless_opened.pop_all()
        self._source, self._leads = source, list(indices)
        self.rate, self.seconds, self.clock = source.rate, source.seconds, source.clock
        units = {lead: channel.unit for lead, channel in zip(indices, source.channels)}
        self.units = [units.get(lead, units["II"]) for lead in LEADS]
        # A printout's short strips may have one long one below them.
        spans = (source.inventory.signals[index].span for index in indices.values())
        self._length = min((span[1] for span in spans if span), default=None)

    def events(self) -> Iterator[Union[np.ndarray, Gap, Status]]:
        """Yield the signal in (12, samples) pieces, and the notices about it."""
        if self.derived:
            message = f"Derived from leads I and II: {', '.join(self.derived)}."
            yield Status(0.0, "derived", message, warning=False)
        for event in self._source.events():
            if not isinstance(event, Samples):
                yield event
                continue
            given = round(event.t * self.rate)
            values = event.values[: self._length and max(self._length - given, 0)]
            if len(values):
                yield all_leads(dict(zip(self._leads, values.T)))

    def pieces(self, tell: Optional[Callable[[str, Any], None]] = None) -> Iterator[np.ndarray]:
        """Yield the signal of `events`. `tell` gets the recording's name with each notice."""
        for event in self.events():
            if isinstance(event, np.ndarray):
                yield event
            elif tell:
                tell(self.name, event)

    def __enter__(self) -> "TwelveLeads":
        return self

    def __exit__(self, *exception: Any) -> None:
        self._source.close()


def _open(given: Union[str, np.ndarray], options: ReadOptions) -> Recording:
    if isinstance(given, str):
        if given == STANDARD_INPUT:
            raise EdgeError("Twelve leads cannot be read from standard input. Give a file.")
        return open_file(given, options)
    if given.shape[1:] != (len(LEADS),):
        raise EdgeError(f"The samples have shape {given.shape}. Give samples by twelve leads.")
    rate = checked_rate(options.rate or 0)
    leads = [Waveform(name=x, values=y, rate=rate, unit="mV") for x, y in zip(LEADS, given.T)]
    return LoadedRecording("array", leads, options)


def read_twelve_leads(name: str, rate: Optional[float] = None) -> Tuple[np.ndarray, float]:
    """A short recording's (12, samples) and its rate."""
    with TwelveLeads(name, rate) as source:
        return np.hstack([np.empty((len(LEADS), 0)), *source.pieces()]), source.rate
