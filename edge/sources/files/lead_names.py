"""Choose the lead that a single-lead model reads."""

import re
from typing import List, Optional, Sequence

from edge.errors import EdgeError

CHANNEL_LIMIT = 512

_PREFERRED = (("ii", "mlii"), ("i",))
_STANDARD = re.compile(r"(ml)?i{1,3}|av[rlf]|(m?v|mcl|c[ms])\d")
_ECG = re.compile("e[ckx]g|\u044d\u043a\u0433|\u5fc3[\u7535\u96fb]", re.IGNORECASE)
_FILLERS = frozenset(("ecg", "ekg", "lead", "ableitung", "mv", "uv", "\u03bcv", "raw"))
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
    lead = "".join(word for word in _words(re.sub(r"[(\[].*", "", name)) if word not in _FILLERS)
    lead = re.sub("^(ecg|ekg|lead)", "", lead)
    return lead if _STANDARD.fullmatch(lead) else None


def is_ecg(name: str) -> bool:
    """Whether a channel is named as an ECG."""
    return bool(standard_lead(name) or _ECG.search(name))


def find_named(names: Sequence[str], wanted: str) -> Optional[int]:
    """The index of the channel that `--lead` means: by its name, lead, first word or number."""
    words, lead = _words(wanted), standard_lead(wanted)
    for matches in (
        (name.strip().casefold() == wanted.strip().casefold() for name in names),
        (lead is not None and standard_lead(name) in (lead, f"ml{lead}") for name in names),
        (bool(words) and _words(name)[: len(words)] == words for name in names),
        (wanted.strip() == str(number) for number, _ in enumerate(names, 1)),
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
    return next((index for index, name in enumerate(names) if is_ecg(name)), None)


def choose_lead(names: Sequence[str], wanted: Optional[str], path: str) -> int:
    """The index of `wanted`. Without one: the preferred lead, or the only channel."""
    if wanted is not None:
        index = find_named(names, wanted)
    else:
        index = 0 if len(names) == 1 else find_preferred(names)
    if index is None:
        raise no_lead(path, wanted, [repr(name) for name in names])
    return index


def no_lead(path: str, wanted: Optional[str], choices: Sequence[str]) -> EdgeError:
    """The error for a lead that is not there, or for a choice that only the user can make."""
    listing = ", ".join(choices[:_MOST_LISTED]) + ", ..." * (len(choices) > _MOST_LISTED)
    if wanted is None:
        return EdgeError(f"No channel of {path} is named as an ECG. Give --lead one of: {listing}.")
    return NoSuchLead(f"{path} has no lead {wanted!r}. Give --lead one of: {listing}.")


def _words(name: str) -> List[str]:
    return re.findall(r"[^\W_]+", name.casefold())
