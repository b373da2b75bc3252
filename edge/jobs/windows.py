"""Conditioned signal to calibrate and to check with, from recordings or from the simulator."""

from pathlib import Path
from typing import Iterable, Iterator, List, Optional, Sequence

import numpy as np

from edge.dsp.front_end import FrontEnd
from edge.events import Samples
from edge.models.model import Model
from edge.sources.files.annotations import annotated_records
from edge.sources.files.labelled import labelled_records
from edge.sources.files.opening import open_recording
from edge.sources.simulator.heart import RHYTHMS, simulate


def recording_names(names: Sequence[str]) -> List[str]:
    """`names`, with each labelled folder replaced by those of its records that are not held out."""
    expanded = []
    for name in names:
        if (Path(name) / "REFERENCE.csv").is_file():
            expanded += [str(record.path) for record in labelled_records(Path(name), "train")]
        elif any(Path(name).glob("*.atr")):
            expanded += map(str, annotated_records(Path(name), "train"))
        else:
            expanded.append(name)
    return expanded


def recorded_windows(
    model: Model, name: str, rate: Optional[float] = None, lead: Optional[str] = None
) -> Iterator[np.ndarray]:
    """A recording's usable seconds, joined and cut into (seconds, samples) windows.

    One that cannot fill a window is repeated to fill one, as for its summary.
    """
    length, filled = model.window_seconds, False
    seconds: List[np.ndarray] = []
    with open_recording(name, rate, lead) as source:
        front_end = FrontEnd(model.conditioning, source.rate, model.rate)
        for event in source.events():
            if not isinstance(event, Samples):
                continue
            for second in front_end.push(event.values, event.missing):
                if second.signal is not None:
                    seconds.append(second.signal)
                if len(seconds) == length:
                    yield np.array(seconds)
                    seconds, filled = [], True
    if seconds and not filled:
        yield np.array((seconds * length)[:length])


def simulated_signals(model: Model, seconds: int, seeds: Iterable[int]) -> List[np.ndarray]:
    """One (seconds, samples) signal per seed: a new person each, and every rhythm in turn."""
    signals = []
    for seed in seeds:
        samples = simulate([(RHYTHMS[seed % len(RHYTHMS)], seconds)], model.rate, seed, varied=True)
        front_end = FrontEnd(model.conditioning, model.rate, model.rate)
        usable = [each.signal for each in front_end.push(samples) if each.signal is not None]
        if usable:
            signals.append(np.array((usable * seconds)[:seconds]))
    return signals
