"""What the names of channels mean, and the choice of the lead that a single-lead model reads."""

import re
from typing import List, Optional, Sequence, Tuple

import numpy as np

from edge.errors import EdgeError
from edge.sources.ecg_likeness import pick_ecg

CHANNEL_LIMIT = 512

_PREFERRED = (("ii", "mlii"), ("i",))
_STANDARD = re.compile(r"(ml)?i{1,3}|av[rlf]|(m?v|mcl|c[ms])\d")
_ECG = re.compile("e[ckx]g|\u044d\u043a\u0433|\u5fc3[\u7535\u96fb]", re.IGNORECASE)
_FILLERS = frozenset(("ecg", "ekg", "lead", "ableitung", "mv", "uv", "\u03bcv", "raw"))
# What is derived from an ECG or kept beside it, and is often named after it.
_AUXILIARY = re.compile(
    r"mark|event|status|trig|quality|annot|peak|flag|imped|lead.?off|heart.?rate"
    r"|(?<![a-z])(hrv?|rri?|bpm|rate|sync|beats?)(?![a-z])"
)
_OTHER_SIGNAL = re.compile(
    r"resp|breath|pleth|acc(el|[ _]?[xyz])|gyr|(?<![a-z])(e[emo]g|eda|gsr|ppg|rsp|abp|spo2)"
)
_HARMLESS = re.compile(
    r"(?i)(?<![a-z])e[ckx]g([ _]?(channel )?\d\d?\b)?|\b(ch|channel|a)[ _]?\d\d?\b"
)
_MOST_LISTED = 16


class NoSuchLead(EdgeError):
    """A file lacks the lead that was asked for."""


def check_channel_count(count: int, path: object) -> None:
    """Refuse a file with more channels than the limit."""
    if count > CHANNEL_LIMIT:
        raise EdgeError(
            f"{path} has {count:,} channels, and the limit is {CHANNEL_LIMIT}. "
            "Save the ECG alone, with one sample a row."
        )


def standard_lead(name: str) -> Optional[str]:
    """The lead that a name stands for, in lower case: `ii` for `ECG Lead II (mV)`."""
    if re.search(r"(?i)(^|\s)-avr", name):  # upside down, as Cabrera's order has it
        return None
    lead = "".join(word for word in _words(re.sub(r"[(\[].*", "", name)) if word not in _FILLERS)
    lead = re.sub("^(ecg|ekg|lead)", "", lead)
    return lead if _STANDARD.fullmatch(lead) else None


def is_ecg(name: str) -> bool:
    """Whether a channel is named as an ECG."""
    return bool(standard_lead(name) or _ECG.search(name))


def is_other_signal(name: str) -> bool:
    """Whether a channel is named as something that is not an ECG's waveform."""
    return bool(_AUXILIARY.search(name.lower()) or _OTHER_SIGNAL.search(name.lower()))


def names_other_signal(text: str) -> bool:
    """Whether a text speaks of breathing, movement or the like, and not of an ECG."""
    return bool(_OTHER_SIGNAL.search(text.lower())) and not _ECG.search(text)


def _safe_label(name: str) -> str:
    """The part of a name that may be shown, if any: what seems a channel's may be a person's."""
    lead, harmless = standard_lead(name), _HARMLESS.search(name)
    return lead.upper().replace("AV", "aV") if lead else harmless.group() if harmless else ""


def _lead_argument(names: Sequence[str], index: int) -> str:
    """A number that makes `--lead` choose this channel. Channels may be named by numbers too."""
    name = names[index].strip()
    for argument in (name if re.fullmatch(r"[0-9]{1,3}", name) else "", str(index + 1)):
        if argument and find_named(names, argument) == index:
            return argument
    return f"@{index + 1}"


def find_named(names: Sequence[str], wanted: str) -> Optional[int]:
    """The index of the channel that `--lead` means: by its name, lead, words or number."""
    if re.fullmatch(r"@[0-9]{1,4}", wanted):
        return int(wanted[1:]) - 1 if 0 < int(wanted[1:]) <= len(names) else None
    words, lead = _words(wanted), standard_lead(wanted)
    phrase = " ".join(words)
    is_phrase = lead is None and bool(re.search("[a-z]", phrase))
    for matches in (
        (name.strip().casefold() == wanted.strip().casefold() for name in names),
        (lead is not None and standard_lead(name) in (lead, f"ml{lead}") for name in names),
        (bool(words) and _words(name)[: len(words)] == words for name in names),
        (wanted.strip() == str(number) for number, _ in enumerate(names, 1)),
        (is_phrase and f" {phrase} " in f" {' '.join(_words(name))} " for name in names),
    ):
        for index, match in enumerate(matches):
            if match:
                return index
    return None


def find_preferred(names: Sequence[str]) -> Optional[int]:
    """The index of II or MLII, else of I, else of the first ECG channel."""
    leads = [standard_lead(name) for name in names]
    for choices in _PREFERRED:
        for index, lead in enumerate(leads):
            if lead in choices:
                return index
    ecgs = [index for index, name in enumerate(names) if is_ecg(name)]
    return min(ecgs, key=lambda at: bool(_AUXILIARY.search(names[at].lower())), default=None)


def pick_by_shape(
    names: Sequence[str], signals: Sequence[Tuple[np.ndarray, float]]
) -> Optional[int]:
    """The channel that looks like an ECG and is not named as something else.

    Each signal comes with its rate. Those with the highest rate are tried first.
    """
    possible = [index for index, name in enumerate(names) if not is_other_signal(name)]
    for rate in sorted({signals[index][1] for index in possible}, reverse=True):
        group = [index for index in possible if signals[index][1] == rate]
        chosen = pick_ecg([signals[index][0] for index in group], rate)
        if chosen is not None:
            return group[chosen]
    return None


def choose_lead(names: Sequence[str], wanted: Optional[str], path: str) -> int:
    """The index of `wanted`. Without one: the preferred lead, or the only channel."""
    if wanted is not None:
        index = find_named(names, wanted)
    else:
        index = 0 if len(names) == 1 else find_preferred(names)
    if index is None:
        choices = [
            repr(name) if name and find_named(names, name) == at else _lead_argument(names, at)
            for at, name in enumerate(names)
        ]
        raise no_lead(path, wanted, choices)
    return index


def choose_channel(
    path: str,
    names: Sequence[str],
    signals: Sequence[Tuple[np.ndarray, float]],
    wanted: Optional[str],
) -> int:
    """As `choose_lead`, for names that are free text. If none is an ECG's, the shape decides."""
    if wanted is not None:
        index = find_named(names, wanted)
    else:
        index = 0 if len(names) == 1 else find_preferred(names)
        index = pick_by_shape(names, signals) if index is None else index
    if index is None:
        raise no_lead(path, wanted, [numbered(names, at) for at in range(len(names))])
    return index


def numbered(names: Sequence[str], index: int) -> str:
    """What `--lead` takes for a channel, and of its name only what cannot be a person's."""
    argument, label = _lead_argument(names, index), _safe_label(names[index])
    return f"{argument} ({label})" if label else argument


def describe_channel(names: Sequence[str], index: int) -> str:
    """Such as `lead II` or `channel 2 (ECG)`."""
    if standard_lead(names[index]):
        return f"lead {_safe_label(names[index])}"
    return f"channel {numbered(names, index)}"


def no_lead(path: str, wanted: Optional[str], choices: Sequence[str]) -> EdgeError:
    """The error for a lead that is not there, or for a choice that only the user can make."""
    listing = ", ".join(choices[:_MOST_LISTED]) + ", ..." * (len(choices) > _MOST_LISTED)
    if wanted is None:
        return EdgeError(
            f"No channel of {path} is named as an ECG, and it is unclear which is one. "
            f"Give --lead one of: {listing}."
        )
    return NoSuchLead(f"{path} has no lead {wanted!r}. Give --lead one of: {listing}.")


def _words(name: str) -> List[str]:
    return re.findall(r"[^\W_]+", name.casefold())
