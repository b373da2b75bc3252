"""The live page and the report in one Chromium, which is costly to start."""

import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from edge.events import Alarm, Beat, Channel, Decision, Samples, Status, Summary, Wave
from edge.outputs.web.state import Machine
from edge.pipeline.report import Targets, write_report
from tests.commands import COMMAND, PIPES
from tests.outputs.browser import chromium
from tests.outputs.report.made_up import results_of, spikes
from tests.outputs.web.serving import ODD_NAME, ODD_NAME_SHOWN, TOKEN, Served, decision, start

pytestmark = pytest.mark.desktop

# The row and the column of each of the trace's pixels, which are far greener than the grid.
PIXELS = """(() => {
  const canvas = document.querySelector('.trace canvas'), found = [];
  if (!canvas) return found;
  const { data, width } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
  for (let pixel = 0; pixel < data.length / 4; pixel++) {
    if (data[4 * pixel + 1] > 200) found.push([Math.floor(pixel / width), pixel % width]);
  }
  return found;
})()"""
TRACE = f"{PIXELS}.reduce((sum, [row, column]) => sum + row * column, 0)"
TRACE_ROWS = f"new Set({PIXELS}.map(([row]) => row)).size"
# The page's time passes only when the test says so, and its tones are noted.
STAND_INS = """
window.time = 0;
window.tones = [];
performance.now = Date.now = () => time;
OscillatorNode.prototype.start = function () { tones.push(this.frequency.value); };
OscillatorNode.prototype.stop = () => {};
"""
FITS = "document.documentElement.scrollWidth <= window.innerWidth"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.fixture
def tab(browser):
    yield browser
    errors = browser.errors()
    browser.leave()
    assert errors == []


@pytest.fixture
def timeless(tab):
    script = tab.call("Page.addScriptToEvaluateOnNewDocument", source=STAND_INS)
    yield tab
    tab.call("Page.removeScriptToEvaluateOnNewDocument", **script)


def test_an_imported_model_shows_its_window_and_its_classes_as_text(tab):
    name = "<img src=x>" + "w" * 53
    with Served() as served:
        filling = Decision(1.0, None, None, 0, 60.0, "filling")
        served.emit(start(window=2.5), Samples(0.0, np.zeros((250, 1))), filling)
        tab.open(f"http://127.0.0.1:{served.page.port}/", 400, 800)
        tab.wait_for_text(".quality", "not yet full")
        assert "Good" in tab.text(".quality")
        served.emit(Decision(2.0, name, {"AF": 0.25, name: 0.75}, 0, 60.0))
        tab.wait_for_text(".rhythm", "75% over 2.5 s")
        assert tab.text(".rhythm output") == name and "100% readable" in tab.text(".quality")
        assert tab.text(".votes tbody").split() == ["2.5", "s", "25%", "75%"]
        assert tab.value(FITS) and not tab.value("document.images.length")


@pytest.mark.slow
def test_the_demo_from_its_first_beat_to_its_death(tab):
    tab.resize(600, 500)
    command = [*COMMAND, "demo", "--web", "0", "--speed", "20", "--seconds", "1800"]
    with subprocess.Popen(command, **{**PIPES, "stdout": subprocess.DEVNULL}) as monitor:
        try:
            urls = (re.search(r"http://\S+", line) for line in monitor.stderr)
            url = next(filter(None, urls)).group()
            tab.open(url, 600, 500)
            tab.wait_for(TRACE)
            tab.wait_for(f"{TRACE} !== {tab.value(TRACE)}")
            tab.wait_for_text(".rhythm output", "Atrial fibrillation")
        finally:
            monitor.kill()
    tab.wait_for_text(".cover", "STALE DATA")
    assert "NOT LIVE" in tab.text("#banner") and "NOT LIVE" in tab.value("document.title")
    assert not re.search(r"\w", tab.text(".vitals output"))
    assert {request[: len(url)] for request in tab.requests()} == {url}


def test_data_is_stale_within_3_s_and_the_page_finds_the_next_monitor(timeless):
    tab = timeless
    with Served(TOKEN) as served:
        for source in ("stuck", "well"):
            served.emit(start(), source=source)
        served.second(1, source="stuck")
        served.second(1, source="well")
        tab.open(served.page.url.replace("//", f"//:{TOKEN}@"), 600, 400)
        tab.wait_for_text(".rate output", "60\n60")
        served.now = 2.5
        served.second(2, source="well", heart_rate=70.0)
        tab.wait_for_text(".rate output", "70")
        assert tab.text(".stale .source") == "stuck" and "Stale data: stuck" in tab.text("#banner")

        # No answer comes and no connection closes, as when a cable is pulled.
        with served.page._lock:
            tab.value("time = 2900")
            tab.wait_for_text(".stale .source", "stuck\nwell")
            assert "does not answer" in tab.text("#banner")
        tab.wait_for_text(".rate output", "70")
        served.emit(Summary(None, None, 2.0, {}), source="well")
        tab.wait_for_text(".cover", "ENDED")

    with Served(TOKEN, served.page.port) as served:
        served.emit(start(), source="next")
        served.second(1, source="next", label="af")
        tab.wait_for_text(".rhythm output", "AF")
        assert (tab.text(".source"), tab.text(".cover"), tab.text("#banner")) == ("next", "", "")


def test_alarms_sound_until_muted(timeless):
    tab = timeless
    with Served() as served:
        served.emit(start(), Alarm(1.0, "af", True, 0.0, "Irregular."))
        served.second(1)
        tab.open(served.page.url, 600, 400)
        tab.wait_for_text(".alarms", "Irregular.")
        if tab.text("#sound") == "Turn sound on":
            tab.click("#sound")
        tab.wait_for("tones.includes(660)")
        served.emit(Alarm(2.0, "vf", True, 1.0, "Chaotic."))
        tab.wait_for("tones.includes(880)")
        assert tab.text(".alarms strong") == "!!! VF\n!! AF"
        tab.click("#sound")
        tab.wait_for_text("#sound", "Muted")
        tab.value("tones.length = 0")
        served.emit(Alarm(3.0, "vf", False, 3.0, "Over."))
        tab.wait_for("document.title.startsWith('!! AF')")
        assert tab.value("tones") == []
        tab.click("#sound")
        tab.wait_for("tones.includes(660)")


def test_the_sound_pauses_for_two_minutes_or_until_a_new_alarm(timeless):
    tab = timeless

    def pause():
        tab.wait_for_text("#pause", "Pause 2 min")
        tab.click("#pause")
        tab.wait_for_text("#pause", "Paused")
        tab.value("tones.length = 0")

    with Served() as served:
        served.emit(start(), Alarm(1.0, "af", True, 0.0, "Irregular."))
        tab.open(served.page.url, 320, 500)
        tab.wait_for_text(".alarms", "Irregular.")
        if tab.text("#sound") == "Turn sound on":
            tab.click("#sound")
        pause()
        assert tab.value(FITS)
        served.emit(Alarm(2.0, "vf", True, 1.0, "Chaotic."))
        tab.wait_for("tones.includes(880)")
        pause()
        served.emit(Alarm(3.0, "af", False, 3.0, "Over."))
        tab.wait_for("!document.querySelector('.alarms').innerText.includes('Irregular')")
        # A leap of the page's clock would make its data stale, which is a new cause for sound.
        script = """import("./sound.js").then(({ Sound }) => {
          const [one, two] = ["a", "b"].map((tag) => document.createElement(tag));
          const sound = new Sound(one, document.body.appendChild(two));
          sound.follow(["vf"], 1);
          two.click();
          return [120, 122].map((now) => (sound.follow(["vf"], now), sound.paused));
        })"""
        assert tab.value("tones") == [] and tab.value(script) == [True, False]


def test_any_name_and_any_model_fit_a_phone_as_text(timeless):
    tab = timeless
    classes = [f"class-{number}" for number in range(19)] + ["<i>last</i>"]
    with Served(sensors=lambda: Machine(4.2, (("CPU", 40.0), ("GPU", 51.0)))) as served:
        name = ODD_NAME + "x" * 200
        served.emit(
            start(channels=(Channel("<b>II</b>"),)), Status(0.0, "lead", "<hr>"), source=name
        )
        served.second(1, source=name, label=classes[-1], classes=classes)
        tab.open(served.page.url, 320, 600)
        tab.wait_for_text(".rhythm output", "<i>last</i>")
        assert tab.text(".source").startswith(ODD_NAME_SHOWN) and tab.text(".lead") == "<b>II</b>"
        assert tab.value("document.querySelectorAll('img, b, i, hr').length") == 0
        assert tab.text(".votes .leads").split() == ["100%"] * 7
        assert tab.text("#machine").split() == ["4.2", "W", "GPU", "51", "\u00b0C"]
        assert tab.value(FITS)
        served.emit(Decision(2.0, None, None, 0, reason="lead-off"), source=name)
        tab.wait_for_text(".quality", "Unusable\nLead-off, check the electrodes")
        served.emit(Decision(3.0, None, None, 0, reason="no-beats"), source=name)
        tab.wait_for_text(".quality", "No beats")


def test_a_pause_looks_flat_to_a_browser_that_saw_no_beat(timeless):
    tab, noise = timeless, np.random.RandomState(0).normal(size=(15, 250))
    with Served() as served:
        served.emit(
            start(),
            Samples(0.0, spikes(2, height=300)[:, None]),
            replace(decision(2), beats=(1.5,)),
        )
        for t, second in enumerate(noise, 3):
            served.emit(
                Samples(t - 1.0, second[:, None]), Decision(t, None, None, 0, reason="no-beats")
            )
        tab.open(served.page.url, 600, 400)
        tab.wait_for(TRACE)
        assert 0 < tab.value(TRACE_ROWS) < 12


def test_the_report_stands_alone_and_prints_at_25_mm_a_second(tab, tmp_path):
    with results_of([("sinus", 20), ("af", 20)] * 7, source=ODD_NAME) as results:
        write_report(results, Targets(tmp_path / "report.html"), 10)
    url = (tmp_path / "report.html").as_uri()
    tab.open(url, 320, 600)
    assert tab.text("h1") == ODD_NAME_SHOWN and tab.value(FITS)
    assert tab.requests() == [url]
    assert len(re.findall(rb"/Type /Page\b", tab.pdf())) in (2, 3)
    tab.call("Emulation.setEmulatedMedia", media="print")
    width = tab.value("document.querySelector('.strip').getBoundingClientRect().width")
    tab.call("Emulation.setEmulatedMedia", media="")
    assert width * 25.4 / 96 == pytest.approx(7 * 25, abs=0.1)


def test_beats_are_marked_and_counted(timeless):
    red = PIXELS.replace("data[4 * pixel + 1] > 200", "data[4 * pixel] - data[4 * pixel + 1] > 99")
    with Served() as served:
        served.emit(start())
        for t in range(1, 7):
            served.second(t)
        served.emit(Beat(3.5, "N"))
        timeless.open(served.page.url, 600, 500)
        timeless.wait_for_text(".beats", "1, V 0, S 0")
        timeless.wait_for(TRACE)
        assert not timeless.value(red)
        served.emit(Beat(4.2, "V"), Beat(4.7, "V"))
        timeless.wait_for_text(".beats", "3, V 2 (couplets 1), S 0")
        timeless.wait_for(f"{red}.length")


def test_the_rhythm_the_findings_the_intervals_and_the_waves_show_until_stale(timeless):
    blue = PIXELS.replace(
        "data[4 * pixel + 1] > 200", "data[4 * pixel + 2] > 230 && data[4 * pixel] < 120"
    )
    intervals = {"pr": None, "qrs": 92.0, "qt": 380.0, "qtc": 410.0}
    heart = {"rhythm": "svt", "findings": ("pvc", "bundle-branch-block"), "intervals": intervals}
    tab = timeless
    with Served() as served:
        served.emit(start())
        for t in range(1, 7):
            served.second(t)
        tab.open(served.page.url, 320, 700)
        tab.wait_for(TRACE)
        assert (tab.text(".rhythm output"), tab.text(".intervals")) == ("Normal", "")
        assert not tab.value(blue)
        served.emit(replace(decision(7, "other"), **heart, waves=(Wave("P", 4.5, 4.7),)))
        tab.wait_for_text(".rhythm output", "Supraventricular tachycardia")
        assert tab.text(".findings") == "PVCs, bundle branch block"
        assert tab.text(".rhythm small") == "Other 100% over 32 s"
        assert tab.text(".intervals dd").split() == ["\u2013\u2013ms", "92ms", "380ms", "410ms"]
        assert tab.value(FITS)
        tab.wait_for(f"{blue}.length")
        served.emit(Alarm(7.0, "vt", True, 4.0, "Fast."))
        tab.wait_for_text(".alarms .high strong", "!!! VT")
        served.now = 3.0
        tab.wait_for_text(".cover", "STALE DATA")
        assert tab.text(".findings") == "" and not re.search(r"\d", tab.text(".intervals"))
