"""What the gate and the alarms make of a model's "vf" and "artefact", played from a script."""

from types import SimpleNamespace

import numpy as np
import pytest

from edge.alarms.rules import Alarms
from edge.alarms.table import checked_limits
from edge.quality.model_gate import ModelGate
from edge.quality.signal_gate import Reading

MODEL = SimpleNamespace(outputs=("normal", "vf", "artefact"))
WAVES = Reading(None, (), 200.0, 0.0, 0.0, has_waves=True, has_plain_beat=False)
SILENT = Reading("no-beats", (), None, 9.0, 0.0, has_waves=False, has_plain_beat=False)
SECONDS = {
    ".": (WAVES._replace(heart_rate=70.0), (1, 0, 0)),
    "V": (WAVES, (0, 1, 0)),
    "v": (WAVES, (0.6, 0.4, 0)),
    "M": (WAVES, (0, 0, 1)),
    "m": (WAVES._replace(heart_rate=70.0), (0.6, 0, 0.4)),
    "d": (WAVES._replace(heart_rate=70.0), (0.8, 0, 0.2)),
    "W": (WAVES._replace(has_pure_waves=True), (0, 0.1, 0.9)),
    "P": (WAVES._replace(heart_rate=20.0, has_plain_beat=True), (0, 0, 1)),
    "H": (WAVES._replace(fault="hum"), (0, 1, 0)),
    "_": (SILENT, (0, 1, 0)),
    "f": (SILENT._replace(has_waves=True), (0, 1, 0)),
}


def waves(per_minute, wander=0.0, seconds=60, rate=256):
    """Wide complexes with nothing between them. `wander` varies their rate."""
    changes = np.random.default_rng(0).normal(0, wander, 5 * seconds).repeat(rate // 5 + 1)
    phase = 2 * np.pi * np.cumsum(1 + changes[: seconds * rate]) * per_minute / 60 / rate
    return (np.sin(phase) + 0.4 * np.sin(2 * phase)).reshape(seconds, rate)


FLUTTER = waves(280)


def play(script, signal=FLUTTER, **changes_to_readings):
    """An x for each second that has a fault, and the alarms."""
    gate, alarms, faults, changes = ModelGate(MODEL), Alarms(checked_limits(), True), "", []
    for t, letter in enumerate(script, 1):
        reading, outputs = SECONDS[letter]
        reading = reading._replace(**changes_to_readings)
        assessment = gate.judge(
            signal[t - 1], reading, np.tile(outputs, (6, 1)), min(t.bit_length(), 6)
        )
        if assessment.fault:
            reading = reading._replace(heart_rate=None)
        faults += "x" if assessment.fault else "."
        changes += alarms.update(t, None, reading, assessment)
    return faults, " ".join(f"{'-+'[each.active]}{each.name}@{each.t}" for each in changes)


def test_vf_needs_three_seconds_outlasts_doubt_and_silences_tachy():
    assert play("..VV....")[1] == ""
    assert play("..VVV" + "v" * 10 + ".....")[1] == "+vf@5 -vf@18"
    assert play("v" * 8 + "VVV")[1] == "+tachy@6 +vf@11 -tachy@11"


@pytest.mark.parametrize("per_minute", [70, 120, 150])
def test_slow_and_steady_beats_are_not_vf(per_minute):
    alarms = play("...." + "V" * 20, waves(per_minute), heart_rate=per_minute)[1]
    assert alarms == ("+tachy@6" if per_minute > 140 else "")


@pytest.mark.parametrize(
    "signal, heart_rate",
    [
        (waves(180), 180),
        (waves(240), 120),
        (waves(150, wander=0.8), 135),
        (waves(150), None),
        (waves(150), 75),
        (np.zeros((60, 256)), 100),
    ],
)
def test_waves_that_are_fast_unsteady_or_not_counted_as_beats_are_vf(signal, heart_rate):
    assert "+vf@7" in play("...." + "V" * 20, signal, heart_rate=heart_rate)[1]


def test_a_model_that_takes_hum_or_a_pause_for_vf_is_not_believed():
    assert play("H" * 20)[1] == "+no-signal@5"
    assert play(".." + "_" * 20)[1] == "+asystole@3"


def test_pure_waves_are_vf_even_if_the_model_takes_them_for_artefact():
    assert play("...MMWWW") == ("...xx...", "+vf@8")


def test_fine_fibrillation_takes_over_from_asystole():
    assert play("..__ffff") == ("..xx....", "+asystole@3 +vf@7 -asystole@7")


def test_motion_closes_the_gate_at_once_and_only_clear_seconds_open_it():
    assert play("mmm.mmMm.m...")[0] == "xxx...xxxxx.."
    assert play("M" * 30 + "...M" + "." * 5) == ("x" * 37 + "..", "+no-signal@5")


def test_doubt_opens_the_gate_only_once_a_heart_has_been_seen():
    assert play("dddddd.Mdddd")[0] == "xxxxxx.xx..."


def test_plain_beats_outweigh_a_model_that_sees_artefact_between_them():
    assert play("PMMPMMMM")[0] == "......xx"
