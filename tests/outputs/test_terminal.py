import io

import numpy as np
import pytest
from rich.console import Console

from edge.events import Alarm, Channel, Decision, Gap, Samples, Start, Status, Summary
from edge.outputs.terminal import LiveView, draw_trace

VOTE = {"normal": 0.25, "af": 0.75}


def screen(source, *events, encoding="utf-8", width=80, tip="", leads=("ECG",)):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    with LiveView(Console(file=file, width=width, height=24), tip) as view:
        for event in (
            Start("m", "native", "fp32", 250, channels=tuple(map(Channel, leads))),
            *events,
            Summary(None, None, 1, {}, "gap"),
        ):
            view.emit(source, event)
    file.seek(0)
    return file.read()


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_it_shows_the_label_the_rate_and_each_vote(encoding):
    decision = Decision(2.0, "af", VOTE, 2, 91.2, votes=({"normal": 0.6, "af": 0.4}, VOTE))
    text = screen(
        "port", Samples(0, np.sin(np.arange(500.0)[:, None])), decision, encoding=encoding
    )
    for part in (" AF ", "91 bpm", "60%", "2 s", "fused"):
        assert part in text


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_it_shows_the_rhythm_the_findings_and_the_intervals(encoding):
    heart = {"rhythm": "af", "findings": ("pvc", "pause"), "intervals": {"pr": None, "qrs": 92.0}}
    decision = Decision(2.0, "af", VOTE, 2, 91.2, **heart)
    text = screen("port", decision, encoding=encoding)
    assert "atrial fibrillation   91 bpm" in text and "PVCs, pauses; QRS 92" in text
    assert "QRS" not in screen("port", decision, encoding=encoding, width=20)  # and no second line


def test_no_verdict_comes_with_advice():
    assert "check the electrodes" in screen("port", Decision(1.0, None, None, 0, reason="lead-off"))


def test_noise_that_the_gate_found_comes_with_advice():
    assert "keep still" in screen("port", Decision(1.0, "noisy", {"noisy": 1.0}, 1, reason="drift"))


def test_alarms_show_while_they_are_active_the_most_urgent_first():
    starts = [Alarm(70.0, name, True, 61.0, f"{name}!") for name in ("af", "brady", "vf")]
    text = screen("port", *starts, Alarm(80.0, "brady", False, 75.0, "over"))
    assert 0 < text.index("ALARM since 1:01: vf!") < text.index("af!")
    assert text.count("ALARM") == 2


def test_the_picture_fits_the_terminal_with_three_alarms_ringing():
    decision = Decision(2.0, "af", VOTE, 6, 91.2, votes=(VOTE,) * 6, intervals={"qrs": 92.0})
    alarms = [Alarm(2.0, name, True, 1.0, "Check. " * 12) for name in ("vt", "tachy", "af")]
    lines = screen("port", decision, *alarms, Gap(1, "Lost."), tip="try --web").splitlines()
    assert "Not a medical device" in lines[23]


def test_the_address_of_the_page_replaces_the_hint_and_stays():
    assert "try --web" in screen("port", tip="try --web")
    text = screen("port", Status(0, "web", "At URL", False), Gap(1, "Lost."), tip="try --web")
    assert ("At URL" in text, "Lost." in text, "try --web" in text) == (True, True, False)


def test_a_name_stays_text(capsys):
    text = screen("[red]\x1b[2J")
    assert "[red]\\x1b[2J" in text
    assert "\x1b" not in text + capsys.readouterr().out


def test_the_trace_keeps_a_narrow_peak_and_leaves_gaps_blank():
    samples = np.zeros(500)
    samples[150], samples[300:400] = 1, np.nan
    assert draw_trace(samples, 5, 3, braille=False) == [" |   ", " |   ", "||| |"]


@pytest.mark.parametrize(
    ("label", "rhythm", "ringing", "badge"),
    [
        ("other", "vf", [], " VF    ventricular fibrillation"),
        ("other", "sinus-bradycardia", [], " SINUS BRADYCARDIA    -- bpm"),
        ("other", None, [], " OTHER "),
        ("normal", "sinus", ["vt", "vf"], " VF "),
        (None, None, ["asystole"], " ASYSTOLE "),
    ],
)
def test_the_badge_names_the_gravest_rhythm(label, rhythm, ringing, badge):
    alarms = [Alarm(1.0, name, True, 0.0, "") for name in ringing]
    decision = Decision(1.0, label, label and {label: 1.0}, 1, rhythm=rhythm)
    assert badge in screen("port", decision, *alarms).splitlines()[1]


def test_that_no_vf_alarm_can_ring_stays_in_view():
    later = [Gap(t, "Lost.") for t in range(5)]
    assert "No VF." in screen("port", Status(0, "no-vf-alarm", "No VF.", False), *later)


def test_the_trace_is_the_main_leads_and_the_others_are_named():
    wave = np.sin(np.arange(1250.0) / 20)
    samples = Samples(0, np.c_[wave * np.nan, wave**2, wave])
    decision = Decision(5.0, "af", VOTE, 1, leads=(2, 1))
    lines = screen("port", samples, decision, leads=("II", "V1", "V5")).splitlines()
    (leads,) = (line for line in lines if "V5; also reading V1; not usable: II" in line)
    alone = screen("port", Samples(0, wave[:, None]), Decision(5.0, "af", VOTE, 1))
    assert [line for line in lines if line != leads] == alone.splitlines()
