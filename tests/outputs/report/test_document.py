import re
from datetime import datetime
from html.parser import HTMLParser

import numpy as np
import pytest

from edge.analysis.rhythms import RHYTHMS
from edge.events import Alarm, Episode, Gap
from edge.outputs.report.charts import poincare
from edge.outputs.report.document import page
from edge.outputs.report.markup import percent
from edge.outputs.report.strips import Strips
from tests.outputs.report.made_up import results_of, spikes


class Parsed(HTMLParser):
    def __init__(self, results):
        super().__init__()
        self.tags, self._texts = [], []
        self.html = "".join(page(results, 10, "tests"))
        self.feed(self.html)
        self.text = " ".join(" ".join(self._texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self._texts.append(data)


def traces(results, middle):
    """The corners of the strip's and the context's lines, in millimetres."""
    svg = Strips(results).draw(middle, None)
    found = []
    for path in re.findall(r'class="trace[^"]*" d="([^"]*)"', svg):
        lines = [np.array(re.findall(r"-?\d+", line), int) for line in path.split("M")[1:]]
        found.append([line.reshape(-1, 2).cumsum(axis=0) / 10 for line in lines])
    return (*found, svg)


def test_the_figures():
    script = [("sinus", 3000), ("af", 600), ("unreadable", 200), ("af", 200)]
    alarms = [Alarm(3030.0, "af", True, 3000.0, "AF."), Alarm(3610.0, "af", False, 3600.0, "")]
    patterns = [("ventricular-run", 100.5, 103.5, 60, 4), ("ventricular-run", 200, 201, 120, 3)]
    patterns += [("pause", 2000, 2002.5, None, 0), ("pause", 2100, 2103.2, None, 0)]
    beats = [(t + 0.5, "V" if t in (9, 50, 51, *range(100, 104)) else "N") for t in range(3000)]
    clock = datetime(2031, 3, 4, 23, 30)
    with results_of(script, alarms, patterns, beats, rate=100, clock=clock) as results:
        parsed = Parsed(results)
    for words in (
        "Not a medical device",
        "1 h 6 min from 2031-03-04 23:30:00",
        "Lowest 60 bpm at 23:30:03",
        "Highest 120 bpm at 00:19:56",
        "Burden 21.1% Spells 2, 13 min 20 s in all Longest 10 min 0 s at 00:20:00",
        "Beats 7 of 3,000 (0.2%) Couplets; runs 1; 2",
        "Longest run 4 beats at 23:31:40 Fastest run 120 bpm at 23:33:20",
        "Pauses 2 Longest 3.2 s at 00:05:00",
        "Unreadable 5.0%, 3 min 20 s",
        "Alarms AF 1",
        "23:30 60 60 60 1,800 7 2 0 0 0 0.0% 0.0% 00:00 60 84 120 1,200 0 0 0 0 2 40.0% 9.1%",
        "Poincar\u00e9",
    ):
        assert words in parsed.text
    assert re.findall("<figcaption><b>(.*?)</b>", parsed.html) == [
        *("Lowest heart rate", "Highest heart rate"),
        *("Ventricular run, the longest", "Ventricular run, the fastest"),
        *("Atrial fibrillation, the longest", "Pause, the longest", "Ventricular ectopic beat"),
    ]


def test_a_rhythm_that_is_named_for_a_moment_gets_no_strip_but_vt_and_vf():
    with results_of([(name, 4) for name in RHYTHMS]) as results:
        titles = re.findall("<figcaption><b>(.*?)</b>", Parsed(results).html)
    assert titles[2:] == ["Ventricular fibrillation", "Ventricular tachycardia"]


def test_a_tachycardia_has_one_strip_though_it_is_a_run_and_has_ectopic_beats():
    beats = [(t + 0.5, "S" if t >= 20 else "N") for t in range(40)]
    run = ("atrial-run", 20.5, 39.5, 60, 20)
    with results_of([("sinus", 20), ("svt", 20)], patterns=[run], beats=beats) as results:
        titles = re.findall("<figcaption><b>(.*?)</b>", Parsed(results).html)
    assert titles[2:] == ["Supraventricular tachycardia"]


def test_the_lowest_rate_is_not_that_across_a_long_pause():
    script = [("af", 20), ("sinus", 12), ("af", 20)]
    for end, lowest in ((23, 60), (25, 120)):
        with results_of(script, patterns=[("pause", 20, end, None, 0)]) as results:
            assert f"Lowest {lowest} bpm" in Parsed(results).text


def test_every_lead_is_drawn_at_its_own_gain():
    signal = np.column_stack([spikes(20, height=height) for height in (1, 3, 0.3)])
    with results_of([("sinus", 20)], signal=signal) as results:
        *leads, _, svg = traces(results, 10)
    assert [np.ptp(line[:, 1]) for (line,) in leads] == pytest.approx([10, 15, 6], abs=0.15)
    assert "&lt;II&gt; 10 mm/mV; V1 5 mm/mV; V5 20 mm/mV" in svg


def test_a_share_is_never_rounded_to_all_or_nothing():
    shown = [percent(share) for share in (0, 1e-5, 0.99999, 1)]
    assert shown == ["0.0%", "&lt;0.1%", "&gt;99.9%", "100.0%"]


def test_outside_text_stays_text():
    name = '</title><script a="\udcff">'
    events = [Gap(1.0, "<iframe>")] * 40 + [Alarm(2.0, "vf", True, 1.0, "<embed>")]
    with results_of([("<img>", 12)], events, source=name) as results:
        parsed = Parsed(results)
    assert not {"script", "iframe", "embed", "img", "ii", "u"} & set(parsed.tags)
    for words in ('</title><script a="\\udcff">', "<iframe>", "<img>", "<II>", "And 28 more"):
        assert words in parsed.text


@pytest.mark.parametrize("value", [np.nan, 0.0, np.inf, 1e300])
@pytest.mark.parametrize("script", [[("unreadable", 1)], [("unreadable", 12)], [("af", 12)]])
def test_a_signal_with_nothing_to_draw(script, value):
    signal = np.full(250 * script[0][1], value)
    signal[::7] *= -1
    with results_of(script, signal=signal, unit=None) as results:
        html = Parsed(results).html
    assert html.endswith("</html>\n") and not re.search(r"\b(nan|inf)\b", html)


@pytest.mark.parametrize("rate, unit, height", [(250, "mV", 1), (500, "uV", 1e3), (360, "V", 1e-3)])
def test_a_strip_is_true_to_scale_and_in_its_place(rate, unit, height):
    signal = spikes(100, rate, height) + 5000 * height
    signal[round(48.25 * rate)] += 2 * height
    signal[51 * rate : 52 * rate] = np.nan
    with results_of([("af", 100)], signal=signal, rate=rate, unit=unit) as results:
        (before, after), context, svg = traces(results, 49.5)
    x, y = before[before[:, 1].argmin()]
    assert (x, before[0, 1] - y) == pytest.approx((25 * (48.25 - 46), 20), abs=0.15)
    assert (before[-1, 0], after[0, 0]) == pytest.approx((125, 150), abs=0.15)
    assert "25 mm/s; &lt;II&gt; 10 mm/mV" in svg and ">0:00:46<" in svg
    assert sum((line[:, 1] < line[0, 1] - 2).sum() for line in context) == 42  # no beat is lost


@pytest.mark.parametrize(("middle", "start"), [(1, 0), (1025.5, 1022), (2999, 2993)])
def test_a_strip_marks_its_beats_its_waves_and_its_episode_where_they_are(middle, start):
    beats = [(t + 0.5, "V" if t == start + 2 else "N") for t in range(3000)]
    run = Episode("ventricular-run", start + 2.5, start + 4.5, 60, 3)
    with results_of([("af", 3000)], beats=beats, waves=[("P", 0.2, 0.3)], rate=100) as results:
        svg = Strips(results).draw(middle, run)
    marks = re.findall(r'class="beat (.)" x="(\d+)" y="32"', svg)
    assert marks == [(label, str(125 + 250 * at)) for at, label in enumerate("NNVNNNN")]
    shaded = re.findall(r'class="wave P" x="(\d+)" width="25"', svg)
    assert shaded == [str(50 + 250 * at) for at in range(7)]
    assert '<rect class="extent" x="625" y="0" width="500"' in svg
    assert svg.count('class="beat V"') == 2  # in the time around it too


def test_the_poincare_plot_of_bigeminy_has_two_islands_and_nothing_unreadable():
    times = np.cumsum([0.52, 1.01] * 2500)
    beats = [(t, "N") for t in times if not 100 <= t < 102]
    script = [("sinus", 100), ("unreadable", 2), ("sinus", 3800)]
    with results_of(script, beats=beats, signal=spikes(9, 80), rate=80) as results:
        cells = re.findall(r"M(\d+) (\d+)h6", poincare(results))
    ms = [(2.5 * int(x), 1500 - 2.5 * int(y)) for x, y in cells]
    assert ms == [(510, 1005), (1005, 510)]


def test_a_pause_looks_flat_without_a_calibration():
    signal = spikes(200, height=300) + np.random.RandomState(0).normal(size=200 * 250)
    signal[100 * 250 : 160 * 250] = np.random.RandomState(1).normal(size=60 * 250)
    with results_of([("sinus", 200)], signal=signal, unit=None) as results:
        heights = [np.ptp(traces(results, t)[0][0][:, 1]) for t in (50, 120)]
    assert heights[0] > 10 and heights[1] < 0.5


def test_a_tall_strip_is_reduced_and_says_so():
    signal = spikes(100)
    signal[50 * 250] = 4
    with results_of([("af", 100)], signal=signal) as results:
        (line,), _, svg = traces(results, 50)
    assert np.ptp(line[:, 1]) == pytest.approx(20, abs=0.15) and " 5 mm/mV" in svg


def test_the_page_does_not_grow_with_the_episodes_or_the_days():
    script, signal = [("af", 100), ("sinus", 100)] * 1300, spikes(600, 80)
    with results_of(script, signal=signal, rate=80) as results:
        parsed = Parsed(results)
    assert len(parsed.html) < 200_000 and parsed.tags.count("tr") < 50
    assert "By 2 hours" in parsed.text and "day 3 22:00 60 90 120" in parsed.text
