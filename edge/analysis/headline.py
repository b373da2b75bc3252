"""A summary's conclusion: its label, given what happened, and its one line for people."""

from copy import deepcopy
from dataclasses import replace
from typing import Dict, Iterator, List, Optional, Sequence, Tuple

from edge.analysis.alarms.table import ALARMS, URGENT_ALARMS
from edge.analysis.episodes import EpisodeFinder
from edge.analysis.labels import AF, NORMAL, meaning_of
from edge.analysis.rhythms import (
    ATRIAL_RUN,
    EPISODES_OF_ALARM,
    FINDINGS,
    GRAVITY,
    RHYTHMS,
    RUNS,
    SINUS_RHYTHMS,
    SUSTAINED,
    TACHYCARDIA,
    UNREADABLE,
    VENTRICULAR_RUN,
    duration,
    title_of,
)
from edge.events import OVERRULED, EpisodeTotal, Summary

_BRIEF = 10  # seconds. A rhythm that never lasted so long is left to the report, but for VT and VF.
_NEARLY_ALL = 0.8
_MUCH_UNREADABLE = 0.2
_LONG_ASYSTOLE = 10  # seconds, from which a pause goes by that name
_NOT_NORMAL = ("vf", "vt", "block-3", "block-2", "flutter", "svt")
_MOST_IN_FULL = 3  # findings. The others are only named.
_ALARM_TITLES = {"vf": "VF", "vt": "VT", "tachy": "tachycardia", "brady": "bradycardia", "af": "AF"}


def with_episodes(summary: Summary, finder: EpisodeFinder, is_over: bool) -> Summary:
    """The summary with its episodes so far. Unless the stream `is_over`, the finder can go on."""
    finder = finder if is_over else deepcopy(finder)
    finder.finish(summary.seconds)
    log, variability = finder.log, finder.patterns.variability
    return replace(summary, totals=log.totals, episodes=log.episodes(), hrv=variability.measures())


def with_graver_label(summary: Summary, classes: Sequence[str]) -> Summary:
    """No stream is normal in which an urgent alarm rang, or an arrhythmia was sustained."""
    if meaning_of(summary.label) != NORMAL:
        return summary
    totals = summary.totals
    graver = [
        name
        for name, total in totals.items()
        if meaning_of(name) == AF and (total.longest.seconds >= SUSTAINED or AF in summary.alarms)
    ]
    graver += [name for name in summary.alarms if name in (*URGENT_ALARMS, AF)]
    graver += [x for x in _NOT_NORMAL if x in totals and totals[x].seconds >= SUSTAINED]
    if not graver:
        return summary
    label = next((name for name in (*graver, "other") if name in classes), None)
    if label is None:
        return replace(summary, label=None, probabilities=None, reason=OVERRULED)
    return replace(summary, label=label)


def headline(summary: Summary) -> str:
    """The gravest finding first, with its count and its longest time, then the prevailing rhythm.

    As in "atrial fibrillation: 3 episodes, longest 2 min 5 s; mostly sinus rhythm, 72 a minute".
    """
    name, prevailing = _prevailing(summary)
    clauses, others = grave_clauses(summary, name, prevailing)
    others += [title_of(each) for each in summary.findings if each not in GRAVITY]
    lost = (
        summary.totals[UNREADABLE].seconds / summary.seconds if UNREADABLE in summary.totals else 0
    )
    unreadable = f"{lost:.0%} unreadable" * (_MUCH_UNREADABLE < lost < 1)
    return "; ".join(filter(None, [*clauses, ", ".join(others), unreadable]))


def grave_clauses(
    summary: Summary, name: Optional[str] = None, prevailing: str = ""
) -> Tuple[List[str], List[str]]:
    """The gravest findings in full, and the titles of the others.

    `prevailing` stands in the place of the rhythm `name`, or else last.
    """
    totals, found = summary.totals, []
    for each in _by_gravity(summary):
        if each == name:
            found.append((prevailing, ""))
        elif each in totals and _is_worth_naming(each, totals):
            found.append(
                (_clause(each, totals[each], summary), title_of(each) + "s" * (each in RUNS))
            )
        has_episodes = any(x in totals for x in EPISODES_OF_ALARM.get(each, (each,)))
        if each in summary.alarms and not has_episodes:
            alarm = f"{_ALARM_TITLES.get(each, each)} alarm"
            found.append((alarm, alarm))
    clauses = [clause for clause, _ in found[:_MOST_IN_FULL]]
    clauses += [prevailing] * (prevailing not in clauses)
    return clauses, [title for _, title in found[_MOST_IN_FULL:] if title]


def _by_gravity(summary: Summary) -> Iterator[str]:
    """The names of episodes and of alarms. A model's own classes come last."""
    order = list(GRAVITY)
    if "asystole" in summary.alarms and "pause" in summary.totals:
        order.insert(order.index("asystole"), order.pop(order.index("pause")))
    yield from order
    yield from (x for x in summary.alarms if x not in order and ALARMS[x].urgency != "low")
    known = {*order, *RHYTHMS, *FINDINGS, UNREADABLE}
    yield from (x for x in summary.totals if x not in known and meaning_of(x) != NORMAL)


def _is_worth_naming(name: str, totals: Dict[str, EpisodeTotal]) -> bool:
    if name == VENTRICULAR_RUN and "vt" in totals:  # or the same spells would be named twice
        return totals[name].count > totals["vt"].count
    return name in ("vf", "vt", "pause", *RUNS) or totals[name].longest.seconds >= _BRIEF


def _clause(name: str, total: EpisodeTotal, summary: Summary) -> str:
    longest, count = total.longest, total.count
    time = duration(longest.seconds, is_fine=name == "pause")
    if name in RUNS:
        rate = total.fastest.heart_rate or 0
        kind = {VENTRICULAR_RUN: "VT at ", ATRIAL_RUN: ""}[name] * (round(rate) > TACHYCARDIA)
        size = f"{longest.beats} beats in {duration(longest.seconds, is_fine=True)}"
        what = f"{count:,} {title_of(name)}s, longest" if count > 1 else f"1 {title_of(name)} of"
        if count > 1 and total.fastest != longest:
            return f"{what} {size}, fastest {kind}{rate:.0f} a minute"
        return f"{what} {size} ({kind}{rate:.0f} a minute)"
    if name != "pause":
        if count == 1:
            return f"{title_of(name)} for {time}"
        in_all = duration(total.seconds)
        return f"{title_of(name)}: {count:,} episodes, longest {time}, {in_all} in all"
    pauses = f"{count:,} pauses, longest {time}" if count > 1 else f"1 pause of {time}"
    if "asystole" not in summary.alarms:
        return pauses
    return (
        f"asystole: {pauses}" if longest.seconds >= _LONG_ASYSTOLE else f"{pauses} (asystole alarm)"
    )


def _prevailing(summary: Summary) -> Tuple[Optional[str], str]:
    """The commonest rhythm, and the words for it. The sinus rhythms count as one."""
    if summary.reason not in (None, OVERRULED):
        return None, f"no verdict ({summary.reason})"
    kinds: Dict[str, Dict[str, EpisodeTotal]] = {}
    for name, total in summary.totals.items():
        if name not in (*RUNS, *FINDINGS, UNREADABLE):
            kinds.setdefault("sinus" if name in SINUS_RHYTHMS else name, {})[name] = total
    seconds = {kind: sum(x.seconds for x in totals.values()) for kind, totals in kinds.items()}
    kind = max(seconds, key=seconds.__getitem__, default="")
    share = seconds[kind] / sum(seconds.values()) if kind else 1.0
    totals, rate = kinds.get(kind, {}), summary.heart_rate
    name = next((x for x in totals if totals[x].seconds >= _NEARLY_ALL * seconds[kind]), kind)
    if sum(seconds.values()) < SUSTAINED and (share == 1 or not kind):
        # Too short for episodes to know better than the whole window.
        name = summary.rhythm or (name if summary.burden else summary.label) or ""
    elif share < 1:
        timed = sum(each.timed for each in totals.values())
        rate = 60 * sum(each.cycles for each in totals.values()) / timed if timed else None
    pulse = f", {rate:.0f} a minute" if rate and name != "vf" else ""
    if share == 1:
        return name, (title_of(name) or "no rhythm") + pulse
    if name in GRAVITY:
        return name, f"{_clause(name, totals[name], summary)} ({min(share, 0.99):.0%}{pulse})"
    return name, f"{'mostly' if share > 0.5 else 'otherwise'} {title_of(name)}{pulse}"
