import re

import pytest

from edge.analysis.rhythms import FINDINGS, RHYTHMS
from edge.outputs.report.examples import Example, find_examples
from edge.outputs.report.strips import Strips
from tests.outputs.report.made_up import named_results, results_of
from tests.outputs.report.test_document import Parsed


def test_the_burden_the_beats_and_the_summary():
    script = [("normal", None, "", 20), ("other", "sinus-bradycardia", "pvc", 20)]
    script += [("af", "af", "", 60)]
    beats = [(t + 0.5, "V" if t in (21, 22) else "N") for t in range(100)]
    summary = {"rhythm": "af", "findings": ("pvc",), "heart_rate": 61.2, "intervals": {}}
    with named_results(script, beats, **summary) as results:
        parsed = Parsed(results)
    for words in (
        "Atrial fibrillation, 61 a minute; PVCs",
        "Mean heart rate 61 bpm",
        "Atrial fibrillation 1 min 0 s 75.0% 60 bpm (60\u201360) 1 min 0 s from 0:00:40 "
        "Sinus bradycardia 20 s 25.0%",
        "Normal (N) 98 98.0%",
        "Ventricular (V) 2 2.0% 1 0 0",
        "probability 100% \u00b7 sinus bradycardia \u00b7 PVCs",
    ):
        assert words in parsed.text


def test_every_rhythm_and_finding_gets_one_strip():
    script = [("other", rhythm, "", 2) for rhythm in RHYTHMS]
    script += [("other", "sinus", finding, 1) for finding in FINDINGS]
    with named_results(script * 2) as results:
        shown = re.findall(r'<figure id="example-([^"]+)"', Parsed(results).html)
    assert sorted(shown) == sorted([*RHYTHMS, *FINDINGS])


def test_a_model_that_names_no_rhythm_gets_no_empty_section():
    with results_of([("normal", 20)]) as results:
        text = Parsed(results).text
    assert "for comparison" in text and not re.search("Examples|Burden|Beats", text)


def test_an_example_shows_the_cause_of_a_finding_and_a_rhythm_without_ectopic_beats():
    script = [("normal", "sinus", "", 20), ("other", "sinus", "pvc", 12)]
    script += [("other", "sinus", "pac", 12), ("other", "sinus", "pause", 12)]
    labels = {19: "V", 31: "S"}
    # The longer hole, at the start, was no pause to the monitor.
    beats = [(t + 0.5, labels.get(t, "N")) for t in (0, *range(9, 41), *range(43, 56))]
    with named_results(script, beats) as results:
        assert find_examples(results) == [
            Example("sinus", 56, 7.0),
            Example("pac", 12, 31.5),
            Example("pvc", 12, 19.5),
            Example("pause", 12, 42.0),
        ]


@pytest.mark.parametrize(("middle", "beats"), [(-3, 7), (30.2, 7), (59, 6)])
def test_the_waves_lie_where_they_were_found(middle, beats):
    with named_results([("normal", "sinus", "", 60)]) as results:
        svg = Strips(results).draw_example(middle)
    found = re.findall(r'class="wave (\w+)" x="(\d+)" width="(\d+)"', svg)
    spans = (("P", 75, 25), ("QRS", 115, 20), ("T", 175, 50))  # 250 units a second
    assert found == [
        (name, str(250 * beat + x), str(width)) for beat in range(beats) for name, x, width in spans
    ]


def test_a_long_pause_that_is_named_late_is_in_its_strip():
    script = [("normal", "sinus", "", 44), ("other", "sinus", "pause", 6)]
    beats = [(t + 0.5, "N") for t in (*range(30), *range(40, 50))]
    with named_results(script, beats) as results:
        assert find_examples(results)[-1] == Example("pause", 6, 38.0)


def test_a_finding_of_the_last_beat_gets_its_strip():
    beats = [(t + 0.5, "S" if t == 9 else "N") for t in range(10)]
    with named_results([("normal", "sinus", "", 10)], beats, findings=("pac",)) as results:
        assert find_examples(results)[-1] == Example("pac", 0, 9.5)
        assert "PACs named in the summary alone" in Parsed(results).text
