"""The choice of the leads to read among the signals of a file or a board."""

import re
from typing import Callable, Dict, List, NamedTuple, Optional, Sequence, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.events import Channel
from edge.leads import measured
from edge.sources.ecg_likeness import SHORTEST_SECONDS, beat_together, has_beats, pick_ecg
from edge.sources.lead_names import (
    find_named,
    find_preferred,
    is_auxiliary,
    is_ecg,
    is_spare_input,
    lead_argument,
    names_other_signal,
    numbered,
    safe_label,
    standard_lead,
)

MOST_LEADS = 3  # that are read by default

# What a reader can tell of a signal beside its name.
LIVELY = "lively"
FLAT = "flat"  # as a pin, a marker or an unused input is
NO_VOLTAGE = "no voltage"  # by its unit
NO_SIGNAL = "no signal"  # times, counters and notes

# What a source's signals are called. Only the names of leads are sure to be no person's.
LEAD, CHANNEL, COLUMN = "lead", "channel", "column"

_LIMB = re.compile(r"(ml)?i{1,3}|av[rlf]")
_BEST_FURTHER = ("v1", "v5", "i", "v2")  # V1 and V5 lie nearly across lead II and each other
_MONITOR_LEAD = re.compile(r"(?i)v|mcl")  # a bedside monitor's chest lead has no number
_VOLTAGE = re.compile(r"(?i)volt|value|signal|adc|raw|ampl|(\b|_)[mu\u00b5\u03bc]v\b")
_MOST_LISTED = 16


class Signal(NamedTuple):
    """One of the signals of a source. `unit` is that of the samples which it gives."""

    name: str
    unit: Optional[str] = None
    kind: str = LIVELY
    rate: Optional[float] = None  # where the signals of one file may differ in it
    span: Optional[Tuple[float, int]] = None  # likewise its start in seconds, and its samples


class Inventory(NamedTuple):
    """What there is to choose from. `first_samples` gives some signals' starts, and their rates."""

    source: str
    signals: Sequence[Signal]
    first_samples: Callable[[Sequence[int]], List[Tuple[np.ndarray, float]]]
    noun: str = CHANNEL
    may_be_parts: bool = False  # the rows of a matrix may follow each other in time

    @property
    def names(self) -> List[str]:
        """Of all signals, as the source spells them."""
        return [signal.name for signal in self.signals]

    @property
    def channels(self) -> List[int]:
        """The indices of the signals that are no times or counters."""
        return [at for at, signal in enumerate(self.signals) if signal.kind != NO_SIGNAL]

    def label(self, index: int) -> str:
        """A signal's name in outputs."""
        labels = [name if self.noun == LEAD else safe_label(name) for name in self.names]
        is_unique = labels[index] and labels.count(labels[index]) == 1
        return labels[index] if is_unique else f"{labels[index] or self.noun} {index + 1}"

    def labels(self, indices: Sequence[int]) -> List[str]:
        """Of the leads that a source gives. One alone needs no number to tell it from others."""
        name = self.names[indices[0]]
        if len(indices) == 1 and not (name if self.noun == LEAD else safe_label(name)):
            return [Channel.name]
        return list(map(self.label, indices))

    def describe(self, index: int) -> str:
        """Such as `lead II` or `column 2 (ECG)`."""
        name, number = self.signals[index].name, numbered(self.names, index)
        if self.noun == LEAD or (self.noun == CHANNEL and standard_lead(name)):
            return f"lead {self.label(index)}"
        is_by_name = number == name.strip() != str(index + 1)
        return f"the {self.noun} named {number}" if is_by_name else f"{self.noun} {number}"

    def refusal(self, cause: str, remedy: str = "Give") -> EdgeError:
        """An error that lists what `--lead` can be."""
        names, choices = self.names, []
        for at in self.channels[:_MOST_LISTED]:
            if self.noun != LEAD:
                choices.append(numbered(names, at))
            elif names[at] and find_named(names, names[at]) == at:
                choices.append(repr(names[at]))
            else:
                choices.append(lead_argument(names, at))
        listing = ", ".join(choices) + ", ..." * (len(self.channels) > _MOST_LISTED)
        return EdgeError(f"{cause}. {remedy} --lead one of: {listing}.")


class Choice(NamedTuple):
    """The indices of the signals to read, best first, and what to say of the first."""

    indices: List[int]
    reason: str = ""
    warning: Optional[str] = None


def choose_leads(
    inventory: Inventory, wanted: Sequence[str] = (), most: Optional[int] = MOST_LEADS
) -> Choice:
    """The leads that `wanted` names, or else the `most` best ECG leads. None is for all of them."""
    if not inventory.channels:
        raise EdgeError(f"{inventory.source} has no column of samples. Give a file with an ECG.")
    if wanted:
        return Choice(list(dict.fromkeys(_find(inventory, each) for each in wanted)))
    choice = _first_lead(inventory)
    return choice._replace(indices=with_further_leads(inventory, choice.indices, most))


def with_further_leads(inventory: Inventory, first: List[int], most: Optional[int]) -> List[int]:
    """`first`, and the other leads of the same ECG: those that add the most to it come next."""
    signals, chosen = inventory.signals, list(first)
    others = [] if most == len(first) else _other_leads(inventory, first[0])
    others = [at for at in others if at not in first]

    def rank(index: int) -> Tuple[bool, int]:
        lead = standard_lead(signals[index].name) or ""
        limbs = sum(bool(_LIMB.fullmatch(standard_lead(signals[at].name) or "")) for at in chosen)
        follows_from_two = limbs >= 2 and bool(_LIMB.fullmatch(lead))
        return follows_from_two, (*_BEST_FURTHER, lead).index(lead)

    while others and len(chosen) != most:
        chosen.append(min(others, key=rank))
        others.remove(chosen[-1])
    return chosen


def find_leads(
    wanted: Sequence[str], names: Sequence[str], source: str, in_order: int = 0
) -> Dict[int, str]:
    """Where each lead that a network reads is among `names`, but for those that can be derived.

    If the names do not show that, the user may have put the first ones `in_order`.
    """
    found = {find_named(names, lead): lead for lead in wanted}
    leads = {at: lead for at, lead in found.items() if at is not None}
    lacking = [lead for lead in measured(wanted) if lead not in leads.values()]
    if not lacking:
        return leads
    for choice in (wanted, measured(wanted)):
        if len(choice) == in_order:
            return dict(enumerate(choice))
    raise EdgeError(
        f"The model reads {listed(wanted)}, and {source} has no lead named {listed(lacking)}. "
        "If it has them under other names, give --lead or --channel for each, in that order."
    )


def listed(names: Sequence[str]) -> str:
    """Such as `II, V1 and V5`."""
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def may_be_ecg(signal: Signal) -> bool:
    """Whether neither its name nor its unit says that a signal is something else."""
    return signal.kind in (LIVELY, FLAT) and not names_other_signal(signal.name)


def is_named_voltage(name: str) -> bool:
    """Whether a name such as `value` or `adc` says that a column holds the samples."""
    return bool(_VOLTAGE.search(name))


def _find(inventory: Inventory, wanted: str) -> int:
    if len(inventory.channels) == 1 and not any(inventory.names):
        return inventory.channels[0]  # one --lead serves many files, and here is nothing to choose
    index = find_named(inventory.names, wanted)
    if index is None:
        raise inventory.refusal(f"{inventory.source} has no lead {wanted!r}")
    return index


def _first_lead(inventory: Inventory) -> Choice:
    signals, names = inventory.signals, inventory.names
    possible = [at for at in inventory.channels if may_be_ecg(signals[at])]
    if not possible:
        cause = f"By its names and units, {inventory.source} holds no ECG"
        raise inventory.refusal(cause, "If it does, give")
    lively = [at for at in inventory.channels if signals[at].kind != FLAT]
    named = [at for at in possible if is_ecg(names[at])]
    if named:
        return _among_named(inventory, [at for at in named if at in lively] or named)
    plain = [at for at in possible if not is_auxiliary(names[at])]
    voltages = [at for at in plain if at in lively and is_named_voltage(names[at])]
    by_names_alone = inventory.noun == LEAD  # an EEG's slow waves can look like fibrillation
    for group in (inventory.channels, *(() if by_names_alone else (lively, voltages))):
        if len(group) == 1 and group[0] in plain:
            return Choice(group)
    # Some sketches call the converter's count "heart rate".
    if len(inventory.channels) == 1 and has_beats(*inventory.first_samples(possible)[0]):
        return Choice(possible)
    choice = None if by_names_alone or not plain else _by_shape(inventory, plain)
    if choice is None:
        raise _unclear(inventory)
    return choice


def _among_named(inventory: Inventory, named: List[int]) -> Choice:
    best = named[find_preferred([inventory.names[at] for at in named]) or 0]
    spares = [at for at in named if is_spare_input(inventory.names[at])]
    if best not in spares or len(inventory.channels) == 1:
        return Choice([best])
    choice = _by_shape(inventory, spares) if len(spares) > 1 else Choice([best])
    if choice is None and inventory.noun == LEAD:
        raise _unclear(inventory)
    return choice or Choice([best], warning="No EXG channel looks like an ECG.")


def _by_shape(inventory: Inventory, candidates: List[int]) -> Optional[Choice]:
    """Of the candidates with the highest rate that has one, the first that looks like an ECG."""
    starts = dict(zip(candidates, inventory.first_samples(candidates)))
    is_short = all(len(values) < SHORTEST_SECONDS * rate for values, rate in starts.values())
    is_flat = all(len(np.unique(np.nan_to_num(values))) <= 2 for values, _ in starts.values())
    if (is_short or is_flat) and not any(inventory.names):
        warning = "There is too little signal to tell which column is the ECG."
        return Choice(candidates[:1], warning=warning)
    for rate in sorted({rate for _, rate in starts.values()}, reverse=True):
        group = [at for at in candidates if starts[at][1] == rate]
        picked = pick_ecg([starts[at][0] for at in group], rate)
        if picked is None:
            continue
        first = starts[group[picked]][0]
        for at in group if inventory.may_be_parts else ():
            if not beat_together(first, starts[at][0]) and has_beats(*starts[at]):
                raise inventory.refusal(
                    f"The rows of {inventory.source} hold ECGs that are not of the same time",
                    "Save the parts of one recording as one row, or give",
                )
        return Choice([group[picked]], ", which looks like an ECG")
    return None


def _unclear(inventory: Inventory) -> EdgeError:
    return inventory.refusal(
        f"No channel of {inventory.source} is named as an ECG, and it is unclear which is one"
    )


def _other_leads(inventory: Inventory, first: int) -> List[int]:
    """A lead's name is enough. `ECG 2` must not be flat, and a nameless one must beat along.

    Where the first lead is off, it is enough that a nameless one beats.
    """
    signals, own = inventory.signals, inventory.signals[first]
    possible = [
        at
        for at, each in enumerate(signals)
        if at != first and may_be_ecg(each) and not is_auxiliary(each.name)
        if (each.rate, each.span) == (own.rate, own.span) and each.kind == LIVELY
    ]
    sure = [at for at in possible if standard_lead(signals[at].name)]
    if standard_lead(own.name):
        sure += [at for at in possible if _MONITOR_LEAD.fullmatch(signals[at].name)]
    named = [at for at in possible if is_ecg(signals[at].name) and at not in sure]
    # Beside a named lead in an EEG, the channels that pick up the heart are no leads of it.
    doubtful = named if is_ecg(own.name) else [at for at in possible if at not in sure]
    if not doubtful:
        return sure
    (lead, rate), *starts = inventory.first_samples([first, *doubtful])
    is_off = not has_beats(lead, rate)
    for at, (values, _) in zip(doubtful, starts):
        if at in named and not is_spare_input(signals[at].name):
            is_apart = inventory.may_be_parts and not beat_together(lead, values)
            sure += [at] * (len(np.unique(np.nan_to_num(values))) > 2 and not is_apart)
        elif has_beats(values, rate) and (is_off or beat_together(lead, values)):
            sure.append(at)
    return sure
