from functools import lru_cache

import numpy as np
import pytest

from edge.events import GAP, HUM, LEAD_OFF, SATURATED, Samples
from edge.outputs.wording import no_verdict
from edge.pipeline.analyser import Analyser
from edge.sources.boards.registry import BOARDS
from edge.sources.files.opening import read_whole
from edge.sources.simulator.firmware import FIRMWARE
from edge.sources.simulator.signals import resampled
from edge.tasks.registry import load_model
from tests.signals import ecg
from tests.sources.boards.streams import frames
from tests.sources.port.links import BoardLink, Run, ScriptedLink, rate_of, text_link


def replay(name, millivolts, **options):
    rate = None if BOARDS[name].rates else 250
    return Run(BoardLink(name, millivolts, speed=40), rate=rate, **options)


@lru_cache(maxsize=None)
def shared_analyser():
    return Analyser(load_model("rhythm-paper"))


def summarise(pieces, rate):
    """The decisions and the summary."""
    analyser = shared_analyser()
    analyser.begin(0, rate)
    pushed = [analyser.push({0: (piece.values, piece.missing)})[0] for piece in pieces]
    return [decision for some in pushed for decision in some], analyser.summary(0)


def decide(run):
    return summarise(run.pieces, run.source.rate)


def saturated(run):
    """The seconds, from 0."""
    return [each.t - 1 for each in decide(run)[0] if each.reason == SATURATED]


@lru_cache(maxsize=None)
def opening_seconds(record):
    samples, rate = read_whole(record)
    return samples[: round(32 * rate)] - np.median(samples), rate


def hum(seconds, hz, millivolts):
    return millivolts * np.sin(2 * np.pi * hz * np.arange(seconds * 250) / 250)


@pytest.mark.desktop
@pytest.mark.parametrize("name", BOARDS)
@pytest.mark.parametrize(("record", "label"), [("122", "normal"), ("201", "af")])
def test_real_records_as_each_board_get_the_files_labels(public_data, name, record, label):
    samples, rate = opening_seconds(public_data("mitdb") / record)
    played = np.hstack(list(resampled([samples], rate, rate_of(name))))
    from_file = summarise([Samples(0, samples)], rate)[1]
    assert decide(replay(name, played))[1].label == from_file.label == label


def test_silence_is_a_gap_that_moves_time_on():
    run = Run(text_link(115200, (250, range(500)), *[(50, None)] * 4, (250, range(500))), rate=250)
    assert [gap.t for gap in run.gaps] == [2.0]
    assert np.isnan(run.samples).sum() == pytest.approx(1000, abs=8)
    assert len(run.told("resumed")) == 1


def test_a_silence_is_seen_though_it_was_over_before_anyone_looked():
    run = Run(ScriptedLink([(0, b"\n" + b"337\n" * 250), (3, b"337\n")]), rate=250)
    assert np.isnan(run.samples).sum() == pytest.approx(750, abs=1)


@pytest.mark.parametrize("name", ["olimex", "cyton"])
def test_the_counter_and_the_clock_do_not_both_count_a_silence(name):
    run = Run(BoardLink(name, ecg(12), silence=(4, 3)))
    assert len(run.samples) == pytest.approx(12 * 250, abs=40)
    assert run.withheld(GAP)[:3] == [4, 5, 6]


def test_lost_frames_are_marked_and_counted_and_no_heart_rate_spans_them():
    firmware = FIRMWARE["olimex"]()
    stream = frames(firmware, firmware.counts(ecg(12)))
    del stream[2100:2200], stream[600:602]
    run = Run(ScriptedLink([(0, b"".join(stream))]))
    assert np.flatnonzero(np.isnan(run.samples)).tolist() == [600, 601, *range(2100, 2200)]
    assert [(gap.t, gap.message[:21]) for gap in run.gaps] == [(8.4, "100 samples were lost")]
    assert run.told("garbage")[-1].endswith("frames: 2. Samples lost: 102.")
    decisions = decide(run)[0]
    assert [each.t for each in decisions if each.label is None] == [9]
    assert decisions[7].heart_rate and decisions[9].heart_rate is None


@pytest.mark.desktop
@pytest.mark.parametrize("name", ["text", "olimex", "bitalino", "cyton", "chords"])
def test_pulling_the_cable_and_putting_it_back(name):
    rate = rate_of(name)
    link = BoardLink(name, ecg(22, rate), BOARDS[name].bauds[0], restart=1.5, unplug=(4, 7))
    run = Run(link)
    assert "disconnected" in run.gaps[0].message
    assert (len(run.gaps), len(run.told("reconnected")), len(run.told("resumed"))) == (1, 1, 1)
    assert np.diff(link.reopened) == pytest.approx([0.5, 1, 2, 2, 2], abs=0.1)
    assert len(run.samples) / rate == pytest.approx(22, abs=0.7)
    levels = [decision.level for decision in decide(run)[0]]
    assert levels[4:11] == [0] * 7
    assert [level for level in levels[11:] if level][:3] == [1, 2, 2]  # it has started afresh


def test_a_board_that_restarts_behind_its_dongle_is_started_again():
    class Forgetful(FIRMWARE["cyton"]):
        def encode(self, counts):
            self.streaming = not self._sent < 1000 <= self._sent + len(counts)
            return super().encode(counts)

    run = Run(BoardLink(Forgetful, ecg(9)))
    assert run.withheld(GAP) in ([4, 5], [4, 5, 6])
    assert np.isfinite(run.samples[-400:]).all()


def test_time_passes_and_the_cause_is_told_when_another_board_comes_back():
    link = BoardLink("olimex", ecg(12), unplug=(3, 1))
    reopen = link.reopen

    def swap():
        link.board._firmware = FIRMWARE["ad8232"]()
        return reopen()

    link.reopen = swap
    run = Run(link)
    assert run.told("waiting") == [
        "scripted sends the format of ad8232, not of olimex. Correct or drop --board."
    ]
    assert np.isnan(run.samples[800:]).all()
    assert len(run.samples) == pytest.approx(3000, abs=50)


@pytest.mark.parametrize("name", ["ad8232", "olimex", "max30003", "bitalino"])
def test_a_known_scale_gives_millivolts(name):
    millivolts = ecg(4, rate_of(name)) / 2
    run = replay(name, millivolts)
    assert run.source.unit == "mV"
    assert run.samples == pytest.approx(millivolts, abs=0.003)


def test_an_unknown_scale_stays_in_counts():
    run = replay("chords", ecg(4))
    assert run.source.unit is None
    assert np.median(run.samples) == pytest.approx(512, abs=30)


@pytest.mark.parametrize(("rhythm", "label"), [("sinus", "normal"), ("af", "af")])
def test_an_inverted_lead_gives_the_same_rhythm(rhythm, label):
    upright, flipped = (replay("ad8232", ecg(32, 250, rhythm), invert=x) for x in (False, True))
    np.testing.assert_array_equal(flipped.samples, -upright.samples)
    assert decide(upright)[1].label == decide(flipped)[1].label == label


@pytest.mark.desktop
@pytest.mark.parametrize("name", BOARDS)
def test_a_lead_that_falls_off_gives_no_verdict_whether_or_not_the_board_says_so(name):
    rate = rate_of(name)
    millivolts = ecg(6, rate) / 2
    millivolts[2 * rate : 4 * rate] = np.nan
    reasons = [decision.reason for decision in decide(replay(name, millivolts))[0]]
    says_so = name in ("text", "ad8232", "ads1292r", "healthypi4", "bmd101")
    expected = LEAD_OFF if says_so else SATURATED
    assert (reasons[:2], reasons[2:4], reasons[5]) == ([None] * 2, [expected] * 2, None)


@pytest.mark.parametrize("name", ["text", "ad8232", "chords"])
@pytest.mark.parametrize("offset", [-1.8, 1.6])
def test_a_signal_that_leans_on_a_rail_is_saturated(name, offset):
    millivolts = ecg(6)
    millivolts[500:1000] += offset
    assert saturated(replay(name, millivolts)) == [2, 3]


def test_partial_saturation_counts_once_it_lasts():
    millivolts = ecg(8)
    for second in (1, 4, 5, 6):
        millivolts[250 * second : 250 * second + 100] = 5
    assert saturated(replay("olimex", millivolts / 2)) == [5, 6]


def test_an_ad8232_on_5_volts_clips_at_675():
    counts = np.round(338 + 225 * ecg(4))
    counts[500:750] = np.minimum(counts[500:750] + 360, 675)
    assert saturated(Run(text_link(9600, (250, counts)), rate=250)) == [2]


def test_beats_whose_tips_are_clipped_keep_the_verdict():
    run = replay("olimex", 2.5 * ecg(10))
    assert (run.samples == run.samples.max()).sum() > 30
    assert not any(decision.reason for decision in decide(run)[0])


def test_a_port_and_a_file_of_its_samples_give_the_same_decisions_and_alarms():
    millivolts = np.concatenate((ecg(6) / 2, hum(7, 50, 5), np.full(500, 9.0), ecg(6) / 2))
    run = replay("olimex", millivolts)
    decisions = decide(run)[0]
    assert [alarm.name for each in decisions for alarm in each.alarms] == ["no-signal"] * 2
    assert decisions == summarise([Samples(0, run.samples)], run.source.rate)[0]


@pytest.mark.parametrize(
    ("name", "senses"), [("ad8232", True), ("bmd101", True), ("olimex", False)]
)
def test_a_board_says_whether_it_senses_contact(name, senses):
    assert replay(name, ecg(6, rate_of(name)) / 2).source.channels[0].senses_contact == senses


@pytest.mark.parametrize("hz", [49.7, 60.3])
def test_ordinary_hum_is_filtered_and_hum_alone_is_reported(hz):
    assert decide(replay("cyton", ecg(16) + hum(16, hz, 1)))[1].shares == {"normal": 1}
    decisions = decide(replay("cyton", hum(6, hz, 5)))[0]
    assert {decision.reason for decision in decisions} == {HUM}
    assert "battery" in no_verdict(HUM)
