"""The report's one HTML page, in pieces, since thousands of strips need not fit in memory."""

from collections import Counter
from typing import Iterator, Optional, Sequence

import numpy as np

from edge.analysis.alarms.table import ALARMS
from edge.analysis.labels import AF, NORMAL, meaning_of
from edge.outputs import wording
from edge.outputs.report import charts, heart, strips
from edge.outputs.report.episodes import ALARM, RHYTHM, Episode, longest_run, rate_in_alarms
from edge.outputs.report.examples import find_examples
from edge.outputs.report.frame import CLOSING, heading, notices, opening, table
from edge.outputs.report.markup import (
    NOTHING,
    duration,
    moment,
    name_of,
    percent,
    rate_range,
    style_of,
    text,
)
from edge.outputs.report.rates import HeartRate, heart_rate_of
from edge.outputs.report.results import UNREADABLE, Results

_HOUR = 3600


def page(
    results: Results, episodes: Sequence[Episode], shortest: float, maker: str
) -> Iterator[str]:
    """The whole page. `shortest` is the limit that found `episodes`, and `maker` signs it."""
    yield opening(results.source)
    yield heading(results.source, results.start, results.summary, maker)
    yield heart.headline(results)
    yield _figures(results, episodes)
    yield f"<h2>Heart rate, labels and alarms</h2>{charts.overview(results)}\n"
    yield _totals(results, episodes)
    examples = find_examples(results)
    yield heart.rhythms(results, examples)
    yield heart.beats(results)
    if len(results.seconds.rhythm) > _HOUR:
        yield _hours(results)
    yield notices(results.notices)
    drawer = strips.Strips(results)
    yield strips.definitions()
    if examples:
        yield from heart.example_strips(examples, drawer)
    else:
        yield _normal_strip(results, drawer)
    yield (
        f'<h2>Episodes</h2><p class="note">Every alarm, and every run of {shortest:g} s or more '
        f"that is not normal. A label weighs up to {results.start.window or 32:.3g} s of past "
        "signal, so it starts and ends later than its rhythm. Under each strip are the "
        f"{strips.CONTEXT_SECONDS} s around it; the bar marks the episode.</p>\n"
    )
    for number, episode in enumerate(episodes, 1):
        yield _episode(number, episode, drawer.draw(episode), results.summary.seconds)
    if not episodes:
        yield "<p>None.</p>"
    yield CLOSING


def _figures(results: Results, episodes: Sequence[Episode]) -> str:
    burden, unreadable = results.af_burden(), results.is_any_of(UNREADABLE)
    if burden is not None:
        af = f"{duration(results.means(AF).sum())} of {duration((~unreadable).sum())} readable"
    else:
        af = "nothing is readable" if unreadable.all() else "the model has no such class"
    rate, mean = heart_rate_of(results.seconds.heart_rate), results.summary.heart_rate
    if rate and mean:  # the summary also counts the last beats, which no decision had
        rate = HeartRate(mean, min(rate.lowest, mean), max(rate.highest, mean))
    raised = Counter(alarm.name for alarm in results.alarms)
    alarms = ", ".join(f"{name_of(name)} {raised[name]:,}" for name in ALARMS if raised[name])
    figures = [
        ("AF burden", _share(burden), af),
        (
            "Mean heart rate",
            f"{rate.mean:.0f} bpm" if rate else NOTHING,
            f"from {rate.lowest:.0f} to {rate.highest:.0f}" if rate else "no beats were counted",
        ),
        ("Unreadable", percent(unreadable.mean()), duration(unreadable.sum())),
        ("Episodes", f"{len(episodes):,}", f"alarms: {alarms}" if alarms else "no alarm"),
    ]
    cells = (f"<div><dt>{a}</dt><dd><b>{b}</b> {c}</dd></div>" for a, b, c in figures)
    return f'<dl class="figures">{"".join(cells)}</dl>\n'


def _totals(results: Results, episodes: Sequence[Episode]) -> str:
    counts = Counter((episode.kind, episode.label) for episode in episodes)

    def listed(kind: str, label: str) -> Sequence[str]:
        if not counts[kind, label]:
            return (NOTHING if meaning_of(label) == NORMAL else "0"), NOTHING
        longest, number = max(
            (each.end - each.start, -number)
            for number, each in enumerate(episodes, 1)
            if (each.kind, each.label) == (kind, label)
        )
        link = f'<a href="#episode-{-number}">{duration(longest)}, no. {-number}</a>'
        return f"{counts[kind, label]:,}", link

    rows = []
    for rhythm in [*results.rhythms[1:], UNREADABLE]:
        marked = results.is_any_of(rhythm)
        if marked.any():
            time = (duration(marked.sum()), percent(marked.mean()))
            rate = rate_range(heart_rate_of(results.seconds.heart_rate[marked]))
            rows.append((name_of(rhythm), *time, rate, *listed(RHYTHM, rhythm)))
    for name in ALARMS:
        if counts[ALARM, name]:
            alarms = [each for each in results.alarms if each.name == name]
            seconds = sum(each.end - each.start for each in alarms)
            time = (duration(seconds), percent(seconds / results.summary.seconds))
            rate = rate_range(rate_in_alarms(results, alarms))
            rows.append((f"{name_of(name)} alarm", *time, rate, *listed(ALARM, name)))
    titles = ("", "Time", "Of the recording", "Heart rate", "Episodes", "Longest")
    return table(titles, rows) + _causes(results)


def _causes(results: Results) -> str:
    reasons = results.seconds.reason[results.is_any_of(UNREADABLE)]
    causes = [
        f"{text(results.reasons[index] or 'noisy')} {duration(seconds)}"
        for index, seconds in enumerate(np.bincount(reasons).tolist())
        if seconds
    ]
    return f'<p class="note">Why unreadable: {", ".join(causes)}.</p>\n' if causes else ""


def _hours(results: Results) -> str:
    unreadable, rows = results.is_any_of(UNREADABLE), []
    for start in range(0, len(unreadable), _HOUR):
        hour = slice(start, start + _HOUR)
        rate = rate_range(heart_rate_of(results.seconds.heart_rate[hour]))
        burden = _share(results.af_burden(hour))
        rows.append((moment(start), rate, burden, percent(unreadable[hour].mean())))
    return "<h2>By the hour</h2>" + table(("From", "Heart rate", "AF burden", "Unreadable"), rows)


def _normal_strip(results: Results, drawer: strips.Strips) -> str:
    """The middle of the longest normal run, to hold the episodes against."""
    start, end = longest_run(results.means(NORMAL))
    if end - start < strips.SECONDS:
        return ""
    middle = (start + end) // 2
    strip = drawer.draw(Episode(middle, middle, RHYTHM, NORMAL, None))
    return f'<h2>Normal rhythm, for comparison</h2><figure class="normal">{strip}</figure>\n'


def _episode(number: int, episode: Episode, strip: str, last: float) -> str:
    is_alarm = episode.kind == ALARM
    end = "the end of the recording" if is_alarm and episode.end >= last else moment(episode.end)
    facts = [
        f"{moment(episode.start)} to {end}",
        duration(episode.end - episode.start),
        rate_range(episode.heart_rate) if episode.heart_rate else "",
        "" if episode.probability is None else f"probability {episode.probability:.0%}",
        text(episode.note),
        text(", ".join(map(wording.title_of, episode.rhythms))),
        text(wording.describe_findings(episode.findings)),
    ]
    return (
        f'<figure id="episode-{number}" class="{ALARM if is_alarm else style_of(episode.label)}">'
        f"<figcaption><b>{number}. {name_of(episode.label)}{' alarm' * is_alarm}</b> "
        f"{' &middot; '.join(filter(None, facts))}</figcaption>{strip}</figure>\n"
    )


def _share(share: Optional[float]) -> str:
    return NOTHING if share is None else percent(share)
