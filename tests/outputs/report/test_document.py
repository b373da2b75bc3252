import re
from html.parser import HTMLParser

import numpy as np
import pytest

from edge.events import Alarm, Gap
from edge.outputs.report.document import page
from edge.outputs.report.episodes import Episode, find_episodes
from edge.outputs.report.markup import percent
from edge.outputs.report.results import AlarmSpan
from edge.outputs.report.strips import Strips
from tests.outputs.report.made_up import named_results, results_of, spikes


class Parsed(HTMLParser):
    def __init__(self, results):
        super().__init__()
        self.tags, self._texts = [], []
        self.html = "".join(page(results, find_episodes(results, 10), 10, "tests"))
        self.feed(self.html)
        self.text = " ".join(" ".join(self._texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self._texts.append(data)


def traces(results, start, kind="rhythm"):
    """The corners of the strip's and the context's lines, in millimetres."""
    svg = Strips(results).draw(Episode(start, start + 10, kind, "af", None))
    found = []
    for path in re.findall(r'class="trace" d="([^"]*)"', svg):
        lines = [np.array(re.findall(r"-?\d+", line), int) for line in path.split("M")[1:]]
        found.append([line.reshape(-1, 2).cumsum(axis=0) / 10 for line in lines])
    return (*found, svg)


def test_the_figures():
    script = [("normal", 3000), ("af", 600), ("noisy", 60), (None, 140), ("af", 200)]
    alarms = [Alarm(3030.0, "af", True, 3000.0, "AF."), Alarm(3610.0, "af", False, 3600.0, "")]
    with results_of(script, alarms, rate=100) as results:
        parsed = Parsed(results)
    for words in (
        "Not a medical device",
        "AF burden 21.1% 13 min 20 s",
        "Mean heart rate 73 bpm from 60 to 120",
        "Unreadable 5.0% 3 min 20 s",
        "AF 13 min 20 s 20.0% 120 bpm (120\u2013120) 2 10 min 0 s, no. 1",
        "Episodes 4 alarms: AF 1",
        "AF alarm 10 min 0 s 15.0%",
        "1:00:00 120 bpm (120\u2013120) 100.0% 50.0%",
        "4. AF 1:03:20 to 1:06:40",
    ):
        assert words in parsed.text
    assert parsed.html.count('class="strip"') == 5  # the four episodes, and normal rhythm


def test_a_share_is_never_rounded_to_all_or_nothing():
    shown = [percent(share) for share in (0, 1e-5, 0.99999, 1)]
    assert shown == ["0.0%", "&lt;0.1%", "&gt;99.9%", "100.0%"]


def test_outside_text_stays_text():
    name = '</title><script a="\udcff">'
    events = [Gap(1.0, "<iframe>")] * 40 + [Alarm(2.0, "vf", True, 1.0, "<embed>")]
    with results_of([("<img>", 12)], events, classes=("<img>",), source=name) as results:
        parsed = Parsed(results)
    assert not {"script", "iframe", "embed", "img", "ii"} & set(parsed.tags)
    for words in ('</title><script a="\\udcff">', "<iframe>", "<embed>", "<II>", "And 10 more"):
        assert words in parsed.text


@pytest.mark.parametrize("value", [np.nan, 0.0, np.inf, 1e300])
@pytest.mark.parametrize("script", [[(None, 1)], [(None, 12)], [("af", 12)]])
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
        (before, after), context, svg = traces(results, 50)
    x, y = before[before[:, 1].argmin()]
    assert (x, before[0, 1] - y) == pytest.approx((25 * (48.25 - 46), 20), abs=0.15)
    assert (before[-1, 0], after[0, 0]) == pytest.approx((125, 150), abs=0.15)
    assert "25 mm/s, 10 mm/mV" in svg and ">0:00:46<" in svg
    assert sum((line[:, 1] < line[0, 1] - 2).sum() for line in context) == 42  # no beat is lost


def test_a_pause_looks_flat_without_a_calibration():
    signal = spikes(200, height=300) + np.random.RandomState(0).normal(size=200 * 250)
    signal[100 * 250 : 160 * 250] = np.random.RandomState(1).normal(size=60 * 250)
    with results_of([("normal", 200)], signal=signal, unit=None) as results:
        heights = [np.ptp(traces(results, t, "alarm")[0][0][:, 1]) for t in (50, 120)]
    assert heights[0] > 10 and heights[1] < 0.5


def test_a_tall_strip_is_reduced_and_says_so():
    signal = spikes(100)
    signal[50 * 250] = 4
    with results_of([("af", 100)], signal=signal) as results:
        (line,), _, svg = traces(results, 50)
    assert np.ptp(line[:, 1]) == pytest.approx(20, abs=0.15) and ", 5 mm/mV" in svg


def test_the_page_is_never_held_whole():
    signal = np.random.RandomState(0).normal(size=100 * 2000)
    with results_of([("af", 10), ("other", 10)] * 100, signal=signal, rate=100) as results:
        pieces = page(results, find_episodes(results, 10), 10, "tests")
        assert max(map(len, pieces)) < 40_000


def test_the_headline_tells_of_the_first_urgent_alarm_of_each_kind():
    alarms = [Alarm(t + 4.0, name, True, t, "") for t, name in ((5, "brady"), (9, "asystole"))]
    with results_of([("normal", 60)], [*alarms, Alarm(44.0, "asystole", True, 40, "")]) as results:
        assert "Urgent alarms: Asystole from 0:00:09 AF burden" in Parsed(results).text


def test_a_short_vt_has_the_rate_of_its_own_beats():
    script = [("normal", "sinus", "", 12), ("other", "vt", "", 2), ("normal", "sinus", "", 6)]
    beats = [(t + 0.5, "N") for t in range(10)] + [(10 + n / 3, "V") for n in range(7)]
    with named_results(script, [*beats, (13.5, "N")]) as results:
        results.alarms.append(AlarmSpan("vt", 10.0, 14.0, ""))
        text = Parsed(results).text
    assert text.count("180 bpm (180\u2013180)") == 3  # of the alarms, the rhythm and the episode


def test_the_mean_rate_lies_within_its_range():
    with named_results([("normal", "sinus", "", 10)], heart_rate=63.0) as results:
        assert "63 bpm from 60 to 63" in Parsed(results).text


def test_the_headline_tells_if_much_was_unreadable():
    script = [("normal", "sinus", "", 10), ("noisy", None, "", 10)]
    with named_results(script, rhythm="sinus") as results:
        assert "Sinus rhythm; 50% of the recording is unreadable" in Parsed(results).text
