"""The report's sections on the named rhythms, the findings and the beats."""

from typing import Iterator, Optional, Sequence

from edge.analysis.alarms.table import URGENT_ALARMS
from edge.analysis.rhythms import RHYTHMS
from edge.outputs import wording
from edge.outputs.counts import ECTOPIC
from edge.outputs.report import charts
from edge.outputs.report.episodes import longest_run, marked_runs
from edge.outputs.report.examples import LAG, Example
from edge.outputs.report.frame import table
from edge.outputs.report.markup import (
    NOTHING,
    duration,
    moment,
    name_of,
    percent,
    rate_range,
    sentence,
    style_of,
)
from edge.outputs.report.rates import HeartRate, heart_rate_of, rate_during
from edge.outputs.report.results import UNREADABLE, Results
from edge.outputs.report.strips import Strips

_BEAT_TITLES = {"N": "normal", **ECTOPIC, "F": "fusion", "Q": "unclassified"}
_MUCH = 0.2  # of a recording, which the headline may not pass over


def headline(results: Results) -> str:
    """The summary's line, if the model names rhythms, and the first of each urgent alarm."""
    words = wording.describe_heart(results.summary)
    unreadable = results.is_any_of(UNREADABLE).mean()
    if words and unreadable > _MUCH:
        words += f"; {unreadable:.0%} of the recording is unreadable or has no beats"
    firsts = {each.name: each.start for each in reversed(results.alarms)}
    urgent = ", ".join(
        f"{name_of(name)} from {moment(firsts[name])}" for name in URGENT_ALARMS if name in firsts
    )
    lines = (
        words and f'<p class="headline">{sentence(words)}</p>\n',
        urgent and f'<p class="headline alarm">Urgent alarms: {urgent}</p>\n',
    )
    return "".join(lines)


def rhythms(results: Results, examples: Sequence[Example]) -> str:
    """When each rhythm and finding was seen, and each rhythm's burden."""
    if not examples:
        return ""
    named, rows = (results.seconds.named > 0).sum(), []
    for name, seconds, _ in examples:
        if name in RHYTHMS:
            start, end = longest_run(results.has(name))
            link = f'<a href="#example-{name}">{sentence(wording.title_of(name))}</a>'
            rate = rate_range(_rate_of(results, name))
            longest = f"{duration(end - start)} from {moment(start)}"
            rows.append((link, duration(seconds), percent(seconds / named), rate, longest))
    chart = charts.named_timeline(results, [each.name for each in examples if each.seconds])
    note = (
        f'<p class="note">The burden is a share of the {duration(named)} in which a rhythm '
        "was named.</p>\n"
    )
    burden = table(("", "Time", "Burden", "Heart rate", "Longest"), rows) + note if rows else ""
    return f"<h2>Rhythms and findings</h2>{chart}\n{burden}"


def _rate_of(results: Results, name: str) -> Optional[HeartRate]:
    marked = results.has(name)
    if name != "vt":
        return heart_rate_of(results.seconds.heart_rate[marked])
    # Its runs are brief, and each began before it was named.
    return rate_during(results, name, [(start - LAG, end) for start, end in marked_runs(marked)])


def beats(results: Results) -> str:
    """The count of each class, and the patterns of the ectopic ones."""
    counts, rows = results.beat_counts, []
    if not counts.total:
        return ""
    for label, title in _BEAT_TITLES.items():
        number, *patterns = counts.of(label)
        if number or label in ECTOPIC:
            cells = (f"{each:,}" if label in ECTOPIC else NOTHING for each in patterns)
            share = percent(number / counts.total)
            rows.append((f"{title.capitalize()} ({label})", f"{number:,}", share, *cells))
    titles = ("", "Beats", f"Of all {counts.total:,}", "Couplets", "Runs", "Stretches of bigeminy")
    return "<h2>Beats</h2>" + table(titles, rows)


def example_strips(examples: Sequence[Example], drawer: Strips) -> Iterator[str]:
    """Their section, a strip at a time."""
    yield (
        '<h2>Examples</h2><p class="note">One for each rhythm and finding. '
        'The shading is where the model put each <span class="P">P wave</span>, '
        '<span class="QRS">QRS complex</span> and <span class="T">T wave</span>.</p>\n'
    )
    for name, seconds, middle in examples:
        where = f"{duration(seconds)} of the recording" if seconds else "the summary alone"
        yield (
            f'<figure id="example-{name}" class="{style_of(name)}"><figcaption>'
            f"<b>{sentence(wording.title_of(name))}</b> named in {where}"
            f"</figcaption>{drawer.draw_example(middle)}</figure>\n"
        )
