"""Put an imported model's labels on the decisions of one stream."""

from collections import Counter
from dataclasses import replace
from operator import add
from typing import Any, Dict, Iterator, List, Mapping, Optional, Sequence, Set, Tuple

import numpy as np

from edge.analysis.alarms.rules import Latch
from edge.analysis.alarms.table import ALARMS
from edge.analysis.episodes import EpisodeFinder
from edge.analysis.headline import headline, with_episodes, with_graver_label
from edge.analysis.labels import AF, meaning_of
from edge.analysis.rhythms import PATTERNS, UNREADABLE
from edge.analysis.summary import overruled
from edge.backends.base import Runner
from edge.dsp.rates import first_sample
from edge.errors import EdgeError
from edge.events import (
    FILLING,
    FLAT_LINE,
    GAP,
    LEAD_OFF,
    NO_ANSWER,
    SATURATED,
    Alarm,
    Channel,
    Decision,
    Probabilities,
    Status,
    Summary,
)
from edge.leads import all_leads, millivolts_per
from edge.tasks.base import Attachment
from edge.tasks.window.model import WindowModel
from edge.tasks.window.preparation import Gain, bridge, prepared

_EMPTY_THE_WINDOW = (GAP, LEAD_OFF, FLAT_LINE, SATURATED)  # in these, the samples are no ECG
_MOST_BRIDGED = 0.1  # of a second of one lead among several
_ARRESTS = {"vf", "asystole"}
_LEAST_SPAN, _MOST_SPAN, _MOST_OFFSET = 0.05, 30.0, 10.0  # mV, of any ECG
_BATCH_SAMPLES = 1 << 16  # in the windows that are prepared together, and stay in the cache

_Answer = Tuple[np.ndarray, List[float], Optional[str]]  # for an image, and why it is void
_Labelling = Tuple[Optional[str], Optional[Probabilities], Optional[str]]  # and its reason


def _fault_of_any(second: np.ndarray) -> Optional[str]:
    """The gate passes a second in which one lead is good, but the network needs them all."""
    if (np.isnan(second).mean(axis=1) > _MOST_BRIDGED).any():
        return LEAD_OFF
    return None if (np.nanmax(second, axis=1) > np.nanmin(second, axis=1)).all() else FLAT_LINE


def _gain_of(model: WindowModel, source: str, unit: Optional[str]) -> Gain:
    """The scale of a source's samples. Raises EdgeError if it matters and is not known."""
    millivolts = millivolts_per(unit)
    if millivolts is not None:
        return Gain(1 / millivolts)
    if model.gain is None and model.settings.normalise == "none":
        raise EdgeError(
            f"{model.name} reads millivolts, and the scale of {source} is not known. Give --gain 1 "
            "if it is in millivolts, or else its units per millivolt and its zero: --gain 200,1024."
        )
    return model.gain or Gain()


class NetworkLeads:
    """Makes (leads, samples) in millivolts, as a network takes them, of a source's samples."""

    def __init__(self, model: WindowModel, source: str, leads: Sequence[Channel]) -> None:
        self._names = [lead.name for lead in leads]
        self._wanted = model.settings.leads if model.settings.leads[1:] else self._names
        self._gains, self._zeros = np.transpose([_gain_of(model, source, x.unit) for x in leads])

    def of(self, samples: np.ndarray) -> np.ndarray:
        """A copy, in which the limb leads that the source lacks are derived."""
        with np.errstate(all="ignore"):
            millivolts = (samples - self._zeros) / self._gains
            return all_leads(dict(zip(self._names, millivolts.T)), self._wanted)


class WindowStream(Attachment):
    """The rhythm model's quality gate says which seconds get a label."""

    def __init__(
        self,
        runner: Runner,
        source: str,
        rate: float,
        leads: Sequence[Channel],
        limits: Mapping[str, float],
    ) -> None:
        super().__init__(runner, source, rate, leads, limits)
        model: Any = runner.model
        self._model: WindowModel = model
        self.window: float = self._model.settings.seconds
        self._leads = NetworkLeads(model, source, leads)
        self._length = self._model.settings.source_samples(rate)
        self._pieces = [np.empty((model.settings.shape[0], 0))]
        self._first = 0  # the number of the oldest sample that a window may still need
        self._is_scale_checked = model.settings.normalise != "none"
        self._af_classes = [name for name in model.classes if meaning_of(name) == AF]
        self._af, self._has_af_rung = Latch("af", limits), False
        self._arrests: Set[str] = set()
        self._labels: Dict[Optional[str], int] = Counter()
        self._reasons: Dict[Optional[str], int] = Counter()
        self._sum, self._windows = [0.0] * len(model.classes), 0
        states = [UNREADABLE if name == "noisy" else name for name in model.classes]
        states += ["vf"] * ("vf" not in states)  # for the time in which that alarm rings
        self._finder = EpisodeFinder(states, int(self.window / 2), names_rhythms=False)
        self._is_broken = True

    def keep_episodes(self) -> None:
        self._finder.log.keeps = True

    def push(self, samples: np.ndarray) -> None:
        self._pieces.append(self._leads.of(samples))

    def revise(self, decisions: Sequence[Decision]) -> Iterator[Decision]:
        most = 1
        if self._runner.name == "native":  # on which a batch changes no bit
            most += _BATCH_SAMPLES // (self._length * self._model.settings.shape[0])
        for at in range(0, len(decisions), most):
            batch = decisions[at : at + most]
            windows, reasons = zip(*map(self._window, batch))
            wanted = [x for x, why in zip(windows, reasons) if x is not None and why is None]
            answers = self._answers(wanted)
            for decision, window, reason in zip(batch, windows, reasons):
                yield self._revised(decision, window is not None, reason, answers)

    def _revised(
        self, decision: Decision, is_full: bool, reason: Optional[str], answers: Iterator[_Answer]
    ) -> Decision:
        if not is_full:
            label, probabilities, reason = None, None, reason or FILLING
        elif reason is None:
            label, probabilities, reason = self._labelled(decision.t, *next(answers))
        else:
            label, probabilities, reason = self._overruled(reason)
        self._labels[label] += 1
        self._reasons[reason] += 1
        for alarm in decision.alarms:
            if alarm.name in _ARRESTS:
                (self._arrests.add if alarm.active else self._arrests.discard)(alarm.name)
        self._follow_episodes(decision, probabilities if reason is None else None, reason)
        alarms = decision.alarms
        if self._af_classes:
            alarms = self._with_own_af(decision, label, probabilities or {})
        labelled = (decision.t, label, probabilities, 0, decision.heart_rate, reason, ())
        beats, labels = decision.beats, decision.beat_labels
        return Decision(*labelled, beats, alarms, beat_labels=labels, leads=decision.leads)

    def summarise(self, summary: Summary) -> Summary:
        """The mean of the windows' probabilities, unless the quality gate refuses the whole."""
        if summary.reason is None and self._windows:
            label, probabilities, reason = self._named([x / self._windows for x in self._sum])
        elif summary.reason is None:
            faults = [each for each in self._reasons if each != FILLING]
            is_short = summary.seconds < self.window + 1 or not faults
            label, probabilities = None, None
            reason = FILLING if is_short else max(faults, key=self._reasons.__getitem__)
        else:
            label, probabilities, reason = self._overruled(summary.reason)
        rang = set(summary.alarms)
        if self._af_classes:
            rang = rang | {AF} if self._has_af_rung else rang - {AF}
        total = sum(self._labels.values())
        shares = {name: count / total for name, count in self._labels.items()}
        votes = (probabilities,) if probabilities and reason is None else ()
        own = Summary(label, probabilities, summary.seconds, shares, reason, votes)
        alarms = tuple(name for name in ALARMS if name in rang)
        own = replace(own, heart_rate=summary.heart_rate, alarms=alarms)
        own = with_graver_label(self._with_episodes(own, summary), self._model.classes)
        return replace(own, headline=headline(own))

    def _follow_episodes(
        self, decision: Decision, probabilities: Optional[Probabilities], reason: Optional[str]
    ) -> None:
        """The seconds that fill a window join those that follow."""
        in_vf = "vf" in self._arrests
        if in_vf:
            self._finder.weigh(self._finder.states.index("vf"), 1.0)
        for state, probability in enumerate(() if in_vf else (probabilities or {}).values()):
            self._finder.weigh(state, probability)
        self._is_broken = self._is_broken or decision.reason is not None
        for t in decision.beats:
            self._finder.add_beat(t, "", self._is_broken)
            self._is_broken = False
        self._finder.advance(reason not in (None, FILLING), None)

    def _with_episodes(self, own: Summary, summary: Summary) -> Summary:
        """Of this model's classes, and the rhythm model's patterns of beats."""
        totals = {name: x for name, x in summary.totals.items() if name in PATTERNS}
        episodes = [each for each in summary.episodes if each.name in PATTERNS]
        if self._windows:
            own = with_episodes(own, self._finder, is_over=False)
        episodes = sorted([*own.episodes, *episodes], key=lambda each: each.start)
        totals.update(own.totals)
        return replace(own, totals=totals, episodes=tuple(episodes), hrv=summary.hrv)

    def _window(self, decision: Decision) -> Tuple[Optional[np.ndarray], Optional[str]]:
        """The samples that end with a second, if there are enough since any fault, and its own."""
        end, reason = first_sample(decision.t, self._rate), decision.reason
        held = np.hstack(self._pieces) if self._pieces[1:] else self._pieces[0]
        if len(held) > 1 and reason not in _EMPTY_THE_WINDOW:
            began = max(first_sample(decision.t - 1, self._rate), self._first)
            reason = _fault_of_any(held[:, began - self._first : end - self._first]) or reason
        start = end if reason in _EMPTY_THE_WINDOW else max(end - self._length, self._first)
        self._pieces, self._first = [held[:, start - self._first :]], start
        return self._pieces[0][:, : self._length] if end - start == self._length else None, reason

    def _answers(self, windows: List[np.ndarray]) -> Iterator[_Answer]:
        """The network runs once for them all, as the first is asked for."""
        model, samples = self._model, np.array(windows)
        has_known = bridge(samples.reshape(-1, self._length)).reshape(len(windows), -1).tolist()
        images = prepared(samples, self._rate, model.settings)
        values = model.probabilities(images, self._runner.forward)
        is_finite = np.isfinite(values).all(axis=1) & np.isfinite(images).all(axis=(1, 2, 3))
        for image, row, known, finite in zip(images, values.tolist(), has_known, is_finite):
            yield image, row, GAP if not all(known) else None if finite else NO_ANSWER

    def _labelled(
        self, t: float, image: np.ndarray, values: List[float], reason: Optional[str]
    ) -> _Labelling:
        if not self._is_scale_checked and reason != GAP:
            self._check_scale(t, image)
        if reason:
            return None, None, reason
        self._sum = list(map(add, self._sum, values))
        self._windows += 1
        return self._named(values)

    def _named(self, values: List[float]) -> _Labelling:
        classes = self._model.classes
        return classes[values.index(max(values))], dict(zip(classes, values)), None

    def _overruled(self, reason: str) -> _Labelling:
        return (*overruled(self._model.classes, reason), reason)

    def _check_scale(self, t: float, image: np.ndarray) -> None:
        """A network answers whatever it is given, so only this would show a wrong scale."""
        self._is_scale_checked = True
        low, middle, high = float(image.min()), float(np.median(image)), float(image.max())
        if not _LEAST_SPAN < high - low < _MOST_SPAN:
            fault, remedy = f"spans {high - low:.3g} mV", "Check its unit, or the --gain."
        elif abs(middle) > _MOST_OFFSET:
            fault = f"lies at {middle:.3g} mV"
            remedy = "Import the network with --band, or if you gave --gain, add the zero to it."
        else:
            return
        message = f"The signal {fault}, unlike an ECG that {self._model.name} knows. {remedy}"
        self.statuses.append(Status(t, "scale", message))

    def _with_own_af(
        self, decision: Decision, label: Optional[str], probabilities: Probabilities
    ) -> Tuple[Alarm, ...]:
        """The rhythm model's alarms, with an `af` that follows this model's class."""
        alarms: List[Alarm] = [alarm for alarm in decision.alarms if alarm.name != AF]
        if self._model.exclusive:
            is_af = label in self._af_classes
        else:  # the likeliest of several sigmoids may be unlikely, and a likely one may be second
            is_af = any(probabilities.get(name, 0.0) > 0.5 for name in self._af_classes)
        self._af.update(decision.t, decision.t - 1 if is_af else None, alarms, bool(self._arrests))
        self._has_af_rung = self._has_af_rung or self._af.active
        return tuple(alarms)
