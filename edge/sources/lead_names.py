"""What the names and the units of channels mean."""

import re
from functools import lru_cache
from typing import List, Optional, Sequence

from edge.errors import EdgeError
from edge.leads import millivolts_per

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
_OTHER_UNIT = (
    r"mm ?hg|cm ?h2o|[kh]pa|mbar|psi|m?l/(s|min)|(deg|\u00b0)[cf]|[km]?ohms?|m/s\^?2|microsiemens"
)
_NO_UNIT = re.compile(r"(?i)\W*(1|a\.?u|ad[cu]|bits?|counts?|lsb|n/?[au]|none|raw|units?)?\W*")
_OTHER_SIGNAL = re.compile(
    r"(?<!cor)resp(?!on)|breath|pleth|acc(el|[ _]?[xyz])|gyr|pressure|druck|atmung|temperatur"
    r"|(?<![a-z])(e[emo]g|eda|gsr|ppg|rsp|abp|s[pa]o2)"
    r"|(?<![a-z])(pulse?|bvp|n?i?bp|art|cvp|pap|icp|paw|(air)?flow|(et)?co2|temp|pcg|ir|red"
    rf"|{_OTHER_UNIT})(?![a-z])"
)
_HARMLESS = re.compile(
    r"(?i)(?<![a-z])e[ckx]g([ _]?(channel )?\d\d?\b)?|\b(ch|channel|a)[ _]?\d\d?\b"
)


def check_channel_count(count: int, path: object) -> None:
    """Refuse a file with more channels than the limit."""
    if count > CHANNEL_LIMIT:
        raise EdgeError(
            f"{path} has {count:,} channels, and the limit is {CHANNEL_LIMIT}. "
            "Save the ECG alone, with one sample a row."
        )


@lru_cache(maxsize=1024)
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
    return is_auxiliary(name) or bool(_OTHER_SIGNAL.search(name.lower()))


def is_auxiliary(name: str) -> bool:
    """Whether a channel is named as a marker, a heart rate or the like."""
    return bool(_AUXILIARY.search(name.lower())) and not standard_lead(name)


def is_spare_input(name: str) -> bool:
    """Whether a channel is an amplifier's EXG, which may be wired to an eye or a muscle too."""
    return bool(re.search("(?i)exg", name)) and not re.search("(?i)e[ck]g", name)


def is_unknown_unit(unit: Optional[str]) -> bool:
    """Whether a unit is none that has a meaning here, so that it may be a misspelt voltage."""
    return not (millivolts_per(unit) or is_other_unit(unit) or _NO_UNIT.fullmatch(unit or ""))


def is_other_unit(unit: Optional[str]) -> bool:
    """Whether a unit is one of pressure, flow or anything else that no ECG has."""
    text = (unit or "").strip().lower()
    return bool(re.fullmatch(rf"{_OTHER_UNIT}|pa|%|bpm|/min|m?l|m?g|[u\u00b5\u03bc]s", text))


def lead_in_code(code: str) -> str:
    """A name for a lead that is given by its code in ISO 11073, such as `MDC_ECG_LEAD_II`."""
    return re.sub("^MDC_ECG_(LEAD|ELEC_POTL)_?", "ECG ", code)


def names_other_signal(text: str) -> bool:
    """Whether a text speaks of breathing, movement or the like, and not of an ECG."""
    return bool(_OTHER_SIGNAL.search(text.lower())) and not is_ecg(text)


def safe_label(name: str) -> str:
    """The part of a name that may be shown, if any: what seems a channel's may be a person's."""
    lead, harmless = standard_lead(name), _HARMLESS.search(name)
    return lead.upper().replace("AV", "aV") if lead else harmless.group() if harmless else ""


def lead_argument(names: Sequence[str], index: int) -> str:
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


def numbered(names: Sequence[str], index: int) -> str:
    """What `--lead` takes for a channel, and of its name only what cannot be a person's."""
    argument, label = lead_argument(names, index), safe_label(names[index])
    return f"{argument} ({label})" if label else argument


def _words(name: str) -> List[str]:
    return re.findall(r"[^\W_]+", name.casefold())
