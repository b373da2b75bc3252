"""A Holter report as one HTML page, whose first sheet stands alone. Its size has a bound."""

import math
from operator import itemgetter
from typing import Iterator, List, NamedTuple, Optional, Sequence, Tuple

import numpy as np

from edge.analysis.alarms.table import ALARMS, URGENT_ALARMS
from edge.analysis.labels import AF, meaning_of
from edge.analysis.rhythms import (
    ATRIAL_RUN,
    EPISODES_OF_ALARM,
    GRAVITY,
    PATTERNS,
    RHYTHMS,
    RUNS,
    SINUS_RHYTHMS,
    UNREADABLE,
    VENTRICULAR_RUN,
    duration,
    title_of,
)
from edge.events import Episode
from edge.outputs.report import charts
from edge.outputs.report.markup import CLOSING, NOTHING, opening, percent, sentence, style_of, table
from edge.outputs.report.results import HOUR, RATE_LAG, Coverage, Results
from edge.outputs.report.strips import SECONDS, Strips, definitions
from edge.outputs.wording import describe_intervals

_HOURS_IN_A_ROW = (1, 2, 3, 4, 6, 12, 24)
_MOST_ROWS = 50
_MOST_STRIPS = 16  # of three leads, they fill eight sheets
_SAME_ONSET = 2  # seconds
_ECTOPY = (("Ventricular", "V", VENTRICULAR_RUN), ("Atrial", "S", ATRIAL_RUN))

_Row = Tuple[str, str]


class _Strip(NamedTuple):
    title: str
    facts: str
    style: str
    middle: float
    episode: Optional[Episode] = None


def page(results: Results, shortest: float, maker: str) -> Iterator[str]:
    """The page in pieces. A rhythm must last `shortest` seconds for a strip. `maker` signs it."""
    summary, totals = results.summary, results.summary.totals
    order = dict.fromkeys((*GRAVITY, *PATTERNS, *RHYTHMS, *totals))
    names = sorted((name for name in order if name in totals), key=lambda x: x == UNREADABLE)
    is_urgent = any(name in URGENT_ALARMS for name in summary.alarms)
    yield opening(results.source, results.start, summary, maker)
    yield f'<p class="headline{" alarm" * is_urgent}">{sentence(summary.headline)}</p>\n'
    yield _figures(results)
    yield f"<section><h2>Trend</h2>{charts.overview(results, names)}</section>\n"
    yield _episodes(results, names)
    yield _hours(results)
    plot = charts.poincare(results)
    yield plot and (
        f'<section class="poincare"><h2>Poincar&eacute; plot</h2>{plot}<p class="note">'
        "Each R&ndash;R interval in ms, upwards, against the one before. Sinus rhythm lies along "
        "the diagonal, ectopic beats make islands beside it, and AF makes a fan.</p></section>\n"
    )
    yield results.notices.section(results.clock)
    strips, drawer = list(_strips(results, names, shortest))[:_MOST_STRIPS], Strips(results)
    yield definitions(len(results.start.leads))
    if strips:
        yield (
            '<h2>Strips</h2><p class="note">The bar marks the episode, and the shading the '
            '<span class="P">P waves</span>, <span class="QRS">QRS complexes</span> and '
            '<span class="T">T waves</span> that the model found. Below is the time around.</p>\n'
        )
    for title, facts, style, middle, episode in strips:
        yield f'<figure class="{style}"><figcaption><b>{title}</b> {facts}</figcaption>'
        yield f"{drawer.draw(middle, episode)}</figure>\n"
    yield CLOSING


def _figures(results: Results) -> str:
    summary, hrv = results.summary, results.summary.hrv
    pauses, unreadable = summary.totals.get("pause"), summary.totals.get(UNREADABLE)
    lost = unreadable.seconds if unreadable else 0.0
    alarms = [(ALARMS[x].title, sum(y.name == x for y in results.alarms)) for x in summary.alarms]
    rates = [(x, f"{rate:.0f} bpm {_at(results, t)}") for x, rate, t in _extremes(results)]
    boxes: List[Tuple[str, Sequence[_Row]]] = [
        ("Heart rate", [*rates[:1], ("Mean", _number(summary.heart_rate, "bpm")), *rates[1:]]),
        ("Atrial fibrillation", _af(results)),
        *((f"{title} ectopy", _ectopy(results, label, run)) for title, label, run in _ECTOPY),
        (
            "Pauses of 2 s or more",
            [("Pauses", f"{pauses.count:,}" if pauses else "0" if rates else NOTHING)]
            + ([("Longest", _size(results, pauses.longest))] if pauses else []),
        ),
        (
            "Normal beats",
            [
                *((x.upper(), _number(hrv.get(x), "ms")) for x in ("sdnn", "rmssd")),
                ("Intervals, ms", describe_intervals(summary.intervals) or NOTHING),
            ],
        ),
        ("Signal", [("Unreadable", f"{percent(lost / summary.seconds)}, {duration(lost)}")]),
        ("Alarms", [("", ", ".join(f"{title} {count:,}" for title, count in alarms) or "none")]),
    ]
    cells = (
        f"<div><h3>{title}</h3>{''.join(f'<p>{a} <b>{b}</b></p>' for a, b in rows)}</div>"
        for title, rows in boxes
    )
    return f'<div class="figures">{"".join(cells)}</div>\n'


def _extremes(results: Results) -> List[Tuple[str, float, float]]:
    """The lowest and the highest rate, and their times."""
    found, mean = [], results.summary.heart_rate
    for hour in results.hours():
        rows = results.seconds(*hour)[["heart_rate", "t"]]
        rows = rows[np.isfinite(rows["heart_rate"])]
        found += [rows[f(rows["heart_rate"])].item() for f in (np.argmin, np.argmax) if len(rows)]
    extremes = []
    for title, most in (("Lowest", min), ("Highest", max)) if found else ():
        rate, t = most(found, key=itemgetter(0))
        # The mean also counts the first and the last beats, which no whole 8 s may hold.
        extremes.append((title, most(rate, mean or rate), max(t + 1 - RATE_LAG, 0)))
    return extremes


def _af(results: Results) -> List[_Row]:
    totals = [total for x, total in results.summary.totals.items() if meaning_of(x) == AF]
    rows = [("Burden", percent(_af_burdens(results, [0, results.summary.seconds])[0]))]
    if totals:
        longest = max((total.longest for total in totals), key=lambda spell: spell.seconds)
        time = duration(sum(total.seconds for total in totals))
        rows.append(("Spells", f"{sum(total.count for total in totals):,}, {time} in all"))
        rows.append(("Longest", _size(results, longest)))
    return rows


def _af_burdens(results: Results, edges: Sequence[float]) -> List[Optional[float]]:
    """AF's share of the readable time between each two. None if the model knows no AF."""
    names, spans = results.af_names(), (edges[:-1], edges[1:])
    readable = np.diff(edges) - results.unreadable.within(*spans)
    in_af = Coverage(results.named(*names)).within(*spans)
    return [x / time if time > 0.5 and names else None for x, time in zip(in_af, readable)]


def _ectopy(results: Results, label: str, run: str) -> List[_Row]:
    counts, runs = results.beat_counts, results.summary.totals.get(run)
    if not counts.total:
        return [("Beats", NOTHING)]
    beats, couplets = counts.of(label)[:2]
    rows = [
        ("Beats", f"{beats:,} of {counts.total:,} ({percent(beats / counts.total)})"),
        ("Couplets; runs", f"{couplets:,}; {runs.count if runs else 0:,}"),
    ]
    if runs:
        fastest = f"{runs.fastest.heart_rate:.0f} bpm {_at(results, runs.fastest.start)}"
        rows += [("Longest run", _size(results, runs.longest)), ("Fastest run", fastest)]
    return rows


def _episodes(results: Results, names: Sequence[str]) -> str:
    rows, seconds = [], results.summary.seconds
    for name in names:
        total = results.summary.totals[name]
        rate = _number(60 * total.cycles / total.timed if total.timed else None, "bpm")
        time = (duration(total.seconds), percent(total.seconds / seconds))
        longest = _size(results, total.longest)
        rows.append((sentence(title_of(name)), f"{total.count:,}", *time, rate, longest))
    reasons = np.zeros(len(results.reasons), int)
    for hour in results.hours():
        own = results.seconds(*hour)
        np.add.at(reasons, own["reason"], results.unreadable.within(own["t"], own["t"] + 1) > 0)
    causes = [f"{x or 'noisy'} {duration(int(n))}" for x, n in zip(results.reasons, reasons) if n]
    titles = ("", "Episodes", "Time", "Of the recording", "Mean rate", "Longest")
    note = f'<p class="note">Why unreadable: {", ".join(causes)}.</p>' * bool(causes)
    return f"<section><h2>Episodes</h2>{table(titles, rows)}{note}</section>\n"


def _hours(results: Results) -> str:
    """A row for each hour of the clock, or for several if the recording is long."""
    length = results.length
    if length <= HOUR:
        return ""
    days = 24 * math.ceil(length / _MOST_ROWS / 24 / HOUR)
    step = HOUR * next((x for x in _HOURS_IN_A_ROW if length <= x * HOUR * _MOST_ROWS), days)
    edges = sorted({0, *range(-results.clock.offset % step, length, step), length})
    names = (VENTRICULAR_RUN, ATRIAL_RUN, "pause")
    counts = np.transpose([np.histogram(_starts(results, name), edges)[0] for name in names])
    rows = []
    for start, end, (v_runs, s_runs, pauses), af in zip(
        edges, edges[1:], counts, _af_burdens(results, edges)
    ):
        known, labels = results.rates(start, end), results.beats.between(start, end)["label"]
        rates = (f"{f(known):.0f}" if len(known) else NOTHING for f in (np.min, np.mean, np.max))
        own = (len(labels), (labels == b"V").sum(), v_runs, (labels == b"S").sum(), s_runs, pauses)
        numbers = (f"{each:,}" if results.beat_counts.total else NOTHING for each in own)
        lost = results.unreadable.within(start, end) / (end - start)
        rows.append((results.clock(start, False), *rates, *numbers, percent(af), percent(lost)))
    titles = "From|Lowest|Mean|Highest|Beats|V|V runs|S|S runs|Pauses|AF|Unreadable"
    title = "By the hour" if step == HOUR else f"By {step // HOUR} hours"
    return f"<h2>{title}</h2>{table(titles.split('|'), rows)}"


def _starts(results: Results, name: str) -> np.ndarray:
    return np.array([episode.start for episode in results.named(name)])


def _strips(results: Results, names: Sequence[str], shortest: float) -> Iterator[_Strip]:
    """The extremes of the heart rate, and then of each kind of episode, the gravest first."""
    for title, rate, t in _extremes(results):
        yield _Strip(f"{title} heart rate", f"{rate:.0f} bpm {_at(results, t)}", "normal", t)
    onsets: List[float] = []  # a sustained tachycardia is a run too, and needs one strip
    for name in names:
        total = results.summary.totals[name]
        is_named = name in PATTERNS or (name in RHYTHMS and name not in SINUS_RHYTHMS)
        lasts = total.longest.seconds >= shortest or name in ("vf", "vt", *PATTERNS)
        is_shown = name in RUNS and any(abs(total.longest.start - t) < _SAME_ONSET for t in onsets)
        if (is_named or meaning_of(name) == AF) and lasts and not is_shown:
            onsets += [total.longest.start] * (name in ("vt", "svt"))
            yield _episode_strip(results, "longest" * (total.count > 1), total.longest)
        if name in RUNS and total.fastest != total.longest:
            yield _episode_strip(results, "fastest", total.fastest)
    for name in results.summary.alarms:
        if name in URGENT_ALARMS and not any(x in names for x in EPISODES_OF_ALARM[name]):
            t = next(alarm.start for alarm in results.alarms if alarm.name == name)
            yield _Strip(f"{ALARMS[name].title} alarm", _at(results, t), "alarm", t + 1)
    for title, label, _ in _ECTOPY:
        times = max((_single_beats(results, label, *hour) for hour in results.hours()), key=len)
        if len(times):
            t = times[len(times) // 2]
            yield _Strip(f"{title} ectopic beat", _at(results, t), "other", t)


def _single_beats(results: Results, label: str, start: float, end: float) -> np.ndarray:
    beats = results.beats.between(start, end)
    is_own = np.pad(beats["label"] == label.encode(), 1, "constant")
    return beats["t"][is_own[1:-1] & ~is_own[:-2] & ~is_own[2:]]


def _episode_strip(results: Results, which: str, episode: Episode) -> _Strip:
    """It shows the whole of a short episode, and the onset of a long one."""
    title = "Pause" if episode.name == "pause" else sentence(title_of(episode.name))
    facts = [_size(results, episode), _number(episode.heart_rate, "bpm")]
    is_short = episode.seconds < SECONDS - 0.5
    middle = episode.start + (episode.seconds / 2 if is_short else SECONDS / 2 - 1.5)
    caption = " &middot; ".join(fact for fact in facts if fact != NOTHING)
    return _Strip(
        title + f", the {which}" * bool(which), caption, style_of(episode.name), middle, episode
    )


def _size(results: Results, episode: Episode) -> str:
    size = duration(episode.seconds, is_fine=episode.name == "pause")
    size = f"{episode.beats} beats" if episode.name in RUNS else size
    return f"{size} {_at(results, episode.start)}"


def _at(results: Results, t: float) -> str:
    return f"<i>at {results.clock(t)}</i>"


def _number(value: Optional[float], unit: str) -> str:
    return NOTHING if value is None else f"{value:.0f} {unit}"
