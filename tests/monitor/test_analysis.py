"""`edge.analyse`, and the headlines that it shares with the commands."""

import re

import numpy as np
import pytest

import edge
from edge.leads import LEADS
from edge.sources.simulator.heart import simulate
from tests.commands import invoke, json_lines
from tests.signals import ecg, write_wfdb
from tests.sources.files.writers import ishne
from tests.tasks.twelve_lead.records import RATE, drawn

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def played(*script, **options):
    return edge.analyse(simulate(script, 250), rate=250, **options)


def test_a_minute_of_af_is_found_where_it_was_and_leads_the_summary(tmp_path):
    signal = simulate([("sinus", 120), ("af", 60), ("sinus", 120)], 250)
    path = write_wfdb(tmp_path, "r", 250, {"II": signal})
    analysis = edge.analyse(path)
    summary, episodes = analysis.summary, analysis.episodes
    assert list(episodes) == ["name", "start", "end", "heart_rate", "beats"]
    assert episodes.name.tolist() == ["sinus", "af", "sinus"]
    assert [*episodes.start, episodes.end.max()] == pytest.approx([0, 120, 180, 300], abs=3)
    assert episodes.beats.sum() == len(analysis.beats)
    assert summary.label == "af" and summary.burden["af"] == pytest.approx(0.2, abs=0.015)
    assert re.match(r"atrial fibrillation for .*; mostly sinus rhythm, \d+ a", summary.headline)
    assert json_lines(invoke("classify", path, "--json"))[-1]["headline"] == summary.headline
    assert invoke("classify", path).output.startswith(f"{path}: {summary.headline}\n")
    analysis.report(tmp_path / "r.html")
    assert summary.headline[1:] in (tmp_path / "r.html").read_text("utf-8")
    with pytest.raises(edge.EdgeError, match="is a recording"):
        analysis.report(path)
    with pytest.raises(edge.EdgeError, match="exists"):
        analysis.report(tmp_path / "r.html")
    analysis.report(tmp_path / "r.html", force=True)


def test_the_tables_of_an_array_are_what_a_classifier_gives():
    analysis = edge.analyse(ecg(40), rate=250)
    with edge.Classifier(rate=250) as classifier:
        decisions = classifier.push(ecg(40))
    table, beats = analysis.decisions, analysis.beats
    assert table.t.tolist() == [each.t for each in decisions]
    assert table.p_af.tolist() == [each.probabilities["af"] for each in decisions]
    assert list(beats) == ["t", "label", "rr", "pr", "qrs", "qt"] and set(beats.label) == {"N"}
    assert beats.rr[1:].tolist() == pytest.approx(1000 * np.diff(beats.t))
    for name in ("pr", "qrs", "qt"):
        assert beats[name].median() == pytest.approx(analysis.summary.intervals[name], abs=2)
    assert analysis.hrv["sdnn"] == pytest.approx(beats.rr.std(), abs=3)


def test_a_summary_on_the_way_changes_nothing():
    signal = simulate([("sinus", 70), ("bigeminy", 20), ("af", 40)], 250)
    with edge.Classifier(rate=250) as asked, edge.Classifier(rate=250) as unasked:
        for piece in np.array_split(signal, 13):
            asked.push(piece)
            asked.summary()
        unasked.push(signal)
        assert asked.summary() == unasked.summary()


def test_vf_leads_the_headline_and_is_never_normal():
    summary = played(("sinus", 200), ("vf", 20)).summary
    assert summary.label == "other" and summary.probabilities["normal"] > 0.5
    assert re.match(r"ventricular fibrillation for [12]\d s; .*mostly sinus", summary.headline)
    assert played(("vf", 40)).summary.headline == "ventricular fibrillation"


def test_pauses_are_counted_and_timed_and_are_not_unreadable():
    beats, parts = ecg(20), []
    for seconds in (2, 5):
        parts += [beats, np.random.RandomState(0).normal(np.median(beats), 0.01, 250 * seconds)]
    analysis = edge.analyse(np.concatenate([*parts, beats]), rate=250)
    pauses = analysis.episodes[analysis.episodes.name == "pause"]
    lengths = analysis.beats.rr[analysis.beats.rr > 2000] / 1000
    assert (pauses.end - pauses.start).tolist() == pytest.approx(lengths.tolist())
    assert analysis.summary.headline.startswith(f"2 pauses, longest {lengths.max():.1f} s")
    assert "unreadable" not in analysis.episodes.name.tolist()


@pytest.mark.parametrize("model", ["rhythm-paper", "beats", "sim20"])
def test_any_model_of_one_lead(model, tmp_path):
    analysis = played(("af", 40), model=model)
    assert len(analysis.decisions) == 40 and len(analysis.beats) > 40
    assert (analysis.episodes.start.min(), analysis.episodes.end.max()) == (0, 40)
    analysis.report(tmp_path / "r.html")


@pytest.mark.parametrize("model", ["twelve-lead-9", "twelve-lead"])
def test_twelve_leads_as_a_file_and_as_an_array(model, tmp_path):
    leads = drawn(pvc=5)
    of_file = edge.analyse(write_wfdb(tmp_path, "r", RATE, leads), model=model)
    of_array = edge.analyse(np.column_stack([leads[x] for x in LEADS]), rate=RATE, model=model)
    assert of_array.summary.headline == of_file.summary.headline
    assert of_array.decisions.label.iloc[-1] == of_array.summary.label
    assert of_array.beats.label.tolist().count("V") == (model == "twelve-lead-9")
    of_array.report(tmp_path / "r.html")
    assert "Twelve leads from" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (np.zeros(999), {}, "needs its rate"),
        (np.zeros(9), {"rate": 250}, "too short"),
        (np.zeros((2, 999)), {"rate": 250}, "samples by leads"),
        (np.zeros((999, 3)), {"rate": 250, "model": "twelve-lead-9"}, "by twelve leads"),
        ("absent.edf", {}, "no file"),
    ],
)
def test_what_cannot_be_analysed_is_refused(source, options, words):
    with pytest.raises(edge.EdgeError, match=words):
        edge.analyse(source, **options)


@pytest.mark.parametrize("is_ishne", [False, True])
def test_the_report_goes_by_the_clock_of_the_file(tmp_path, is_ishne):
    path = write_wfdb(tmp_path, "r", 250, {"II": ecg(12)})
    first, rest = path.read_text().split("\n", 1)
    path.write_text(f"{first} 13:05:30 25/12/1999\n{rest}")
    if is_ishne:
        # The dates of birth, of the recording and of the file, and then the start.
        dates = (1, 2, 1950, 25, 12, 1999, 3, 1, 2000, 13, 5, 30)
        path = tmp_path / "r.ecg"
        path.write_bytes(ishne({"II": np.round(200 * ecg(12))}, 250, dates=dates))
    edge.analyse(path).report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "from 1999-12-25 13:05:30" in page and "at 13:05:3" in page


@pytest.mark.parametrize(
    ("record", "headline"),
    [
        ("mitdb/231", r"second-degree AV block: \d+ episodes, .* 1[0-3] min \d+ s in all"),
        ("mitdb/233", r"[4-8] ventricular runs, longest \d beats"),
        ("mitdb/232", r"1[12]\d pauses, longest (5\.[89]|6\.0) s"),
        ("cudb/cu01", r"ventricular fibrillation"),
    ],
)
def test_the_headline_of_a_known_record(public_data, record, headline):
    folder, name = record.split("/")
    analysis = edge.analyse(public_data(folder) / f"{name}.hea")
    assert re.match(headline, analysis.summary.headline) and analysis.summary.label != "normal"


def test_each_vf_alarm_has_its_episode_however_brief(public_data):
    path = public_data("vfdb") / "418.hea"
    events = json_lines(invoke("classify", path, "--json", "--timeline"))
    episodes = edge.analyse(path).episodes
    alarms = [x["t"] for x in events if x["type"] == "alarm" and x["name"] == "vf" and x["active"]]
    own = episodes[episodes.name == "vf"]
    assert len(alarms) > 10 and all(((own.start < t) & (t < own.end + 4)).any() for t in alarms)
