import numpy as np
import pytest

from edge.sources.simulator.board import Faults, SimulatedBoard, damaged
from edge.sources.simulator.firmware import FIRMWARE
from edge.sources.simulator.signals import resampled
from tests.signals import random_pieces


def sizes(name="olimex", **faults):
    """How many bytes come in each quarter of a second, of a 4 s signal."""
    board = SimulatedBoard(FIRMWARE[name], [np.zeros(500)] * 2, 250, Faults(**faults))
    return [len(board.exchange(quarter / 4, b"")) for quarter in range(17)][1:]


def test_each_fault_of_timing():
    assert sum(sizes()) == 1000 * 17
    assert sum(sizes(clock_error=-0.02)) == 980 * 17
    assert sizes(burst=1) == [0, 0, 0, 250 * 17] * 4
    for fault in ("silence", "unplug"):
        sent = sizes(**{fault: (1, 2)})
        assert (sum(sent), sum(sent[4:12])) == (500 * 17, 0)


def test_bytes_are_lost_and_flipped_as_often_as_asked():
    wire = damaged(bytes(100_000), Faults(lose=0.01, flip=0.002), np.random.RandomState(0))
    assert len(wire) == pytest.approx(99_000, abs=100)
    assert np.count_nonzero(list(wire)) == pytest.approx(200, abs=45)
    assert set(wire) == {0, 1, 2, 4, 8, 16, 32, 64, 128}


def test_the_signal_waits_for_the_handshake():
    board = SimulatedBoard(FIRMWARE["chords"], [np.zeros(500)], 250, Faults())
    assert board.exchange(0, b"WHO") + board.exchange(50, b"RU\n") == b"UNO-R3\r\n"
    assert board.exchange(60, b"START\n") == b""
    assert len(board.exchange(61, b"")) == 250 * 16
    assert board.exchange(61.5, b"STOP\n") == b""


def test_a_bitalino_packs_six_channels_as_its_maker_does():
    firmware = FIRMWARE["bitalino"]()
    firmware.answer(b"\xc3\xfd")
    word = int.from_bytes(firmware.encode(np.array([700.0])), "little")
    assert [word >> shift & 1023 for shift in (42, 32, 22, 12)] == [512, 700, 512, 512]


def test_resampling_keeps_the_length_the_shape_and_the_holes():
    wave = np.sin(2 * np.pi * 2 * np.arange(1260) / 360)
    wave[720:900] = np.nan
    pieces = random_pieces(wave, np.random.RandomState(0), 500)
    converted = np.hstack(list(resampled(pieces, 360, 1000)))
    assert len(converted) == 3500
    assert np.flatnonzero(np.isnan(converted)).tolist() == [*range(2000, 2500)]
    delayed = np.arange(100, 1900) / 1000 - 8 / 360
    assert converted[100:1900] == pytest.approx(np.sin(2 * np.pi * 2 * delayed), abs=0.005)
