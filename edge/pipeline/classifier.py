"""The public way in: push samples, get decisions."""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, List, Mapping, Optional, Sequence, Set, Tuple, Union

import numpy as np

from edge.dsp.rates import checked_rate
from edge.errors import EdgeError
from edge.events import GAP, Beat, Decision, Summary
from edge.models.base import AnyModel
from edge.models.store import DEFAULT_MODEL
from edge.pipeline.analyser import Analyser
from edge.tasks.registry import load_any_model, rhythm_model, task_of


class Classifier:
    """Turns an ECG into one rhythm decision a second. Use it from one thread at a time.

    Parameters
    ----------
    model
        A shipped model's name, or a model's folder.
    rate
        The sampling rate in Hz, from 80 to 20,000.
    backend
        "auto" takes the fastest that works here. A named one is never swapped for another.
    precision
        None takes the back end's own.
    fusion
        The model's "stored" weights, or the paper's "uniform" or "doubling".
    alarm_limits
        Those that are to differ from the defaults, such as {"brady": 45}. Heart rates are in beats
        a minute, and times in seconds.

    Raises
    ------
    EdgeError
        If any of these cannot be had. The message gives the cause and the remedy.

    Examples
    --------
    >>> import edge, numpy
    >>> samples = numpy.sin(numpy.arange(625))  # 2.5 s at 250 Hz
    >>> with edge.Classifier("rhythm", rate=250) as classifier:
    ...     [decision.t for decision in classifier.push(samples)]
    [1.0, 2.0]
    """

    def __init__(
        self,
        model: Union[str, Path] = DEFAULT_MODEL,
        *,
        rate: float,
        backend: str = "auto",
        precision: Optional[str] = None,
        fusion: str = "stored",
        alarm_limits: Optional[Mapping[str, float]] = None,
    ) -> None:
        rate, loaded = checked_rate(rate), _load(model, precision)
        self._analyser = Analyser(loaded, 1, backend, precision, alarm_limits, fusion=fusion)
        self._analyser.begin(0, rate)
        self._is_finished = False
        _warn_of_notes(self._analyser)

    @property
    def backend(self) -> str:
        """The name of the back end in use."""
        return self._analyser.labeller.name

    def push(self, samples: Any) -> List[Decision]:
        """Take the next samples.

        Parameters
        ----------
        samples
            A flat array or list of any length, or an array of samples by leads, always with the
            same leads. Any unit will do, but an imported model that does not normalise needs
            millivolts. NaN marks a missing sample.

        Returns
        -------
        list of Decision
            One for each second that the samples complete, so often none. Alarms that start or end
            are in the decisions' `alarms`.

        Raises
        ------
        EdgeError
            If the samples are not real numbers, or have other leads than the first.
        """
        if self._is_finished:
            raise EdgeError("This stream is finished. Make a new Classifier for further samples.")
        return self._analyser.push({0: (as_samples(samples), GAP)})[0]

    def finish(self) -> List[Beat]:
        """End the stream for good. `summary` then counts every beat and alarm.

        Returns
        -------
        list of Beat
            The last beats, which no decision has given. Each has its `t` and its `label`.
        """
        was_finished, self._is_finished = self._is_finished, True
        return [] if was_finished else self._analyser.finish(0)

    def summary(self) -> Summary:
        """The rhythm of everything pushed so far. Pushing may go on afterwards."""
        return self._analyser.summary(0)

    def close(self) -> None:
        """Free the back end's memory now, and not when this object is collected."""
        self._analyser.close()

    def __enter__(self) -> "Classifier":
        return self

    def __exit__(self, *exception: Any) -> None:
        self.close()


class BatchClassifier:
    """A `Classifier` for each of many streams, on shared weights. Not thread-safe itself.

    Parameters
    ----------
    rates
        Each stream's sampling rate in Hz. Streams are numbered from 0, in this order.
    threads
        How many cores to spread the streams over. On a GPU leave it at 1: all share one launch.
    model, backend, precision, fusion, alarm_limits
        As for `Classifier`.

    Raises
    ------
    EdgeError
        If any of these cannot be had. The message gives the cause and the remedy.

    Examples
    --------
    >>> import edge, numpy
    >>> samples = numpy.sin(numpy.arange(500))
    >>> with edge.BatchClassifier("rhythm", rates=[250, 500]) as ward:
    ...     [len(decisions) for decisions in ward.push([samples, samples])]
    [2, 1]
    """

    def __init__(
        self,
        model: Union[str, Path] = DEFAULT_MODEL,
        *,
        rates: Sequence[float],
        threads: int = 1,
        backend: str = "auto",
        precision: Optional[str] = None,
        fusion: str = "stored",
        alarm_limits: Optional[Mapping[str, float]] = None,
    ) -> None:
        rates = [checked_rate(rate) for rate in rates]
        if not rates or not isinstance(threads, int) or threads < 1:
            raise EdgeError("Give one rate for each stream, and one or more threads.")
        loaded = _load(model, precision)
        self._streams = len(rates)
        self._finished: Set[int] = set()
        # With n threads, stream s is stream s // n of analyser s % n.
        self._analysers: List[Analyser] = []
        for share in (rates[first::threads] for first in range(min(threads, len(rates)))):
            analyser = Analyser(loaded, len(share), backend, precision, alarm_limits, fusion=fusion)
            self._analysers.append(analyser)
            for stream, rate in enumerate(share):
                analyser.begin(stream, rate)
        self._workers = _start_workers(len(self._analysers)) if len(self._analysers) > 1 else []
        _warn_of_notes(self._analysers[0])

    @property
    def backend(self) -> str:
        """The name of the back end in use."""
        return self._analysers[0].labeller.name

    def push(self, samples: Sequence[Any]) -> List[List[Decision]]:
        """Take each stream's next samples.

        Parameters
        ----------
        samples
            One array for each stream, as for `Classifier.push`. It may be empty.

        Returns
        -------
        list of list of Decision
            For each stream, one decision for each second that its samples complete.
        """
        if len(samples) != self._streams:
            raise EdgeError(
                f"There are {self._streams} streams, but samples came for {len(samples)}. "
                "Push one array for each, an empty one if it has nothing new."
            )
        chunks = [(as_samples(each), GAP) for each in samples]
        for stream in self._finished:
            if len(chunks[stream][0]):
                raise EdgeError(f"Stream {stream} is finished. Push it an empty array.")
        if not self._workers:
            return self._analysers[0].push(dict(enumerate(chunks)))
        threads = len(self._analysers)
        jobs = [
            worker.submit(analyser.push, dict(enumerate(chunks[first::threads])))
            for first, (worker, analyser) in enumerate(zip(self._workers, self._analysers))
        ]
        decisions = [job.result() for job in jobs]
        return [decisions[stream % threads][stream // threads] for stream in range(self._streams)]

    def summary(self, stream: int) -> Summary:
        """The rhythm of everything that a stream has been given. Streams count from 0."""
        analyser, within = self._place_of(stream)
        return analyser.summary(within)

    def finish(self, stream: int) -> List[Beat]:
        """As `Classifier.finish`, for one stream. From then on, push it empty arrays."""
        (analyser, within), was_finished = self._place_of(stream), stream in self._finished
        self._finished.add(stream)
        return [] if was_finished else analyser.finish(within)

    def _place_of(self, stream: int) -> Tuple[Analyser, int]:
        if stream not in range(self._streams):
            raise EdgeError(f"There is no stream {stream!r}. Give 0 to {self._streams - 1}.")
        within, analyser = divmod(stream, len(self._analysers))
        return self._analysers[analyser], within

    def close(self) -> None:
        """Stop the threads and free the back ends."""
        for worker in self._workers:
            worker.shutdown()
        for analyser in self._analysers:
            analyser.close()

    def __enter__(self) -> "BatchClassifier":
        return self

    def __exit__(self, *exception: Any) -> None:
        self.close()


def _start_workers(count: int) -> List[ThreadPoolExecutor]:
    """Threads on separate cores: Linux would gather them on one, as they keep waking each other."""
    workers = [ThreadPoolExecutor(1) for _ in range(count)]
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    if len(cores) >= count:
        for first, worker in enumerate(workers):
            worker.submit(os.sched_setaffinity, 0, cores[first::count])
    return workers


def _load(name: Union[str, Path], precision: Optional[str]) -> AnyModel:
    model = load_any_model(name, precision)
    # A decision has no place for a beat model's labels, which come later.
    return rhythm_model(model) if task_of(model).labels_beats else model


def _warn_of_notes(analyser: Analyser) -> None:
    """Warn the caller's caller of what `auto` had to pass over."""
    for note in analyser.notes:
        warnings.warn(note, RuntimeWarning, stacklevel=3)


def as_samples(samples: Any) -> np.ndarray:
    """Check a caller's samples, and return them as an array of numbers, flat or by leads."""
    if type(samples) is np.ndarray and samples.ndim == 1 and samples.dtype.kind in "iuf":
        return samples
    try:
        array = np.asarray(samples)
    except ValueError as error:
        raise EdgeError(f"The samples are not one list of numbers ({error}).") from error
    if array.dtype.kind not in "iuf":
        raise EdgeError(
            f"Samples must be real numbers, not {array.dtype.name}. Use NaN for a missing one."
        )
    if array.ndim > 2:
        raise EdgeError(
            f"The samples have shape {array.shape}. Push a flat array, or samples by leads."
        )
    if isinstance(samples, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(samples), np.nan, array)
    return array if array.ndim == 2 else array.reshape(-1)
