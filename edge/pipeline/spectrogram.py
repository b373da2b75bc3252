"""Add a spectrogram to the events of the live page."""

from typing import Dict, Iterator, Optional

import numpy as np

from edge.analysis.front_end import FrontEnd
from edge.dsp.conditioning import Conditioning
from edge.dsp.stft import Stft
from edge.events import Decision, Event, Samples, Start, Summary
from edge.outputs.base import Output
from edge.outputs.web.page import LivePage
from edge.outputs.web.state import Columns

# The paper's picture, whichever model runs: 0 to 64 Hz in four columns a second.
_RATE = 512
_STFT = Stft()


class Spectrogram:
    """The columns of a stream's main `lead`. A second with no usable signal has none."""

    def __init__(self, rate: float) -> None:
        self._front_end = FrontEnd(Conditioning(), rate, _RATE)
        self._before: Optional[np.ndarray] = None
        self.lead = 0

    def push(self, samples: Samples) -> Iterator[Columns]:
        """Yield the columns of each second that `samples` completes."""
        for second in self._front_end.push(samples.values[:, self.lead], samples.missing):
            if second.reason is not None:
                self._before = None
                continue
            values = _STFT.columns(second.signal, self._before).T
            self._before = second.signal[-_STFT.overlap :]
            yield Columns(second.t, values, _RATE / _STFT.window)


class WithSpectrogram(Output):
    """Passes every event on to `page`, and the columns that the samples make."""

    def __init__(self, page: LivePage) -> None:
        self._page = page
        self._spectrograms: Dict[str, Spectrogram] = {}

    def emit(self, source: str, event: Event) -> None:
        """Pass the event on."""
        self._page.emit(source, event)
        if isinstance(event, Start):
            self._spectrograms[source] = Spectrogram(event.rate)
        elif isinstance(event, Samples):
            for columns in self._spectrograms[source].push(event):
                self._page.emit(source, columns)
        elif isinstance(event, Decision):
            self._spectrograms[source].lead = event.leads[0]
        elif isinstance(event, Summary):
            del self._spectrograms[source]

    def close(self) -> None:
        """Close the page."""
        self._page.close()
