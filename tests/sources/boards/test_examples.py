"""Frames written out from the makers' layouts, so that no encoder of ours is the judge."""

import numpy as np
import pytest

from edge.errors import EdgeError
from edge.sources.boards.bitalino import crc4
from edge.sources.boards.registry import BOARDS
from edge.sources.simulator.firmware import FIRMWARE
from tests.sources.boards.streams import decode, frames, started

OLIMEX = "A5 5A 02 {:02X} 02 64 02 00 02 00 02 00 02 00 02 00 01"
CYTON = "A0 {:02X} 00 AE C3 FF A8 9E" + " 00" * 24 + " {:02X}"
CHORDS = "C7 7C {:02X} 02 64 02 00 02 00 02 00 00 00 03 FF 01"
ADS1292R = "0A FA 09 00 02 D8 FF E8 03 00 00 48 00 00 00 0B"
MAX30003_OLD = "0A FA 0C 00 02 01 00 70 FE 3C 03 00 00 48 00 00 00 00 0B"
MAX30003_NEW = "0A FA 0C 00 02 40 70 FE FF 3C 03 00 00 48 00 00 00 00 0B"
HEALTHYPI4 = "0A FA 14 00 02 38 FF 00 00 00 00 00 00 00 00 00 00 42 0E 0F 62 48 50 78 {} 00 0B"
HEALTHYPI5 = "0A FA 16 00 02 2E FB FF FF" + " 00" * 13 + " 42 0E 62 48 0F 00 0B"
BMD101 = "AA AA 04 80 02 FF 38 46"
BMD101_STATUS = "AA AA 12 02 {} 03 48 84 05 00 00 00 00 00 08 00 85 03 00 00 00 {}"
SPIKERBOX_MESSAGE = f"FF FF 01 01 80 FF {b'HWT:HBLEOSB;'.hex()} FF FF 01 01 81 FF"


def read(name, *hexes, channel=None, greeting=None):
    decoder = BOARDS[name](channel)
    if greeting:
        decoder.greet(greeting)
    return decode(decoder, [bytes.fromhex(" ".join(hexes))]).tolist(), decoder


@pytest.mark.parametrize(
    ("name", "hexes", "counts", "millivolts"),
    [
        ("olimex", [OLIMEX.format(17), OLIMEX.format(18)], [612] * 2, None),
        ("ads1292r", [ADS1292R] * 8, [-40] * 8, -0.985),
        ("ads1292r", ["0A FA 08 00 02 E0 F5 E8 03 48 00 0F 00 0B"] * 9, [-2592] * 9, -0.997),
        ("max30003", [MAX30003_OLD] * 8, [-1599] * 8, -0.610),
        ("max30003", [MAX30003_NEW] * 8, [-1599] * 8, -0.610),
        ("healthypi4", [HEALTHYPI4.format("00"), HEALTHYPI4.format("01")], [-200, np.nan], None),
        ("healthypi5", [HEALTHYPI5] * 8, [-1234] * 8, None),
        ("cyton", [CYTON.format(42 + n, 0xC0 + n) for n in range(16)], [44739] * 16, 1.0),
        ("bmd101", [BMD101_STATUS.format("C8", "D1"), BMD101, "AA", BMD101], [-200] * 2, None),
        ("bmd101", [BMD101, BMD101_STATUS.format("00", "99"), BMD101], [-200, np.nan], None),
        ("chords", [CHORDS.format(n) for n in (7, 8, 9)], [612] * 3, None),
        ("spikerbox", ["84 64"] * 3 + ["83", SPIKERBOX_MESSAGE, "7F"], [612] * 3 + [511], None),
        ("ad8232", ["AD 82 01 05 01 51 2D 99"], [337], None),
    ],
)
def test_example_frames(name, hexes, counts, millivolts):
    values, decoder = read(name, *hexes)
    np.testing.assert_equal(values, counts)
    if millivolts:
        assert values[0] * decoder.millivolts_per_count == pytest.approx(millivolts, abs=0.002)


@pytest.mark.parametrize(
    ("name", "hexes", "channel", "count"),
    [
        ("olimex", [OLIMEX.format(n) for n in range(3)], 2, 512),
        ("cyton", [CYTON.format(n, 0xC0) for n in range(3)], 2, -22370),
        ("chords", [CHORDS.format(n) for n in range(3)], 6, 1023),
    ],
)
def test_other_channels(name, hexes, channel, count):
    assert read(name, *hexes, channel=channel)[0] == [count] * 3


def test_bitalino_frames_and_commands():
    firmware, decoder = started("bitalino")
    stream = frames(firmware, [700] * 8)
    assert stream[5] == bytes.fromhex("F0 0A 5F")
    assert crc4(bytes.fromhex("41 F8 3F 80 BC 92 C1 99")) == 9
    assert decode(decoder, stream).tolist() == [700] * 8
    assert (700 - 512) * decoder.millivolts_per_count == pytest.approx(0.551, abs=0.001)
    assert b"".join(command.data for command in decoder.greet(b"")) == bytes.fromhex("FF C3 09")


def test_cyton_commands():
    commands = BOARDS["cyton"](3).greet(b"OpenBCI V3 8-16 channel\n$$$")
    assert [command.data for command in commands] == [b"d", b"x3060100X", b"b"]
    with pytest.raises(EdgeError, match="cannot reach the board"):
        BOARDS["cyton"]().greet(b"Failure: Communications timeout$$$")


def test_cyton_debris_around_start_and_stop_is_passed_over():
    good = [CYTON.format(n, 0xC0) for n in range(4)]
    values, decoder = read("cyton", "A0 C0 24 24", *good, "41" + good[0][2:])
    assert (values, decoder.damaged) == ([44739] * 4, 1)


def test_a_cyton_with_a_daisy_sends_its_own_channels_in_every_other_frame():
    hexes = [CYTON.format(n % 256, 0xC0) for n in range(250, 262)]
    values, decoder = read("cyton", *hexes, greeting=b"On Daisy ADS1299 Device ID: 0x3E\n$$$")
    assert (values, decoder.rates) == ([44739] * 6, (125,))


def test_olimex_filler_frames_are_no_signal():
    filler = "A5 5A 02 00" + " 02 00" * 6 + " 02"
    values, decoder = read("olimex", *[filler] * 5, OLIMEX.format(0), OLIMEX.format(1))
    assert (values, decoder.damaged) == ([612] * 2, 0)


def test_a_max30003_word_from_an_empty_fifo_is_a_lost_sample():
    empty = MAX30003_NEW.replace("40 70", "70 70")
    values = read("max30003", MAX30003_NEW, empty, *[MAX30003_NEW] * 6)[0]
    assert values == [-1599, np.inf, *[-1599] * 6]


def test_healthypi5_batches():
    batch = "0A FA 32 00 03" + np.arange(-4, 4, dtype="<i4").tobytes().hex() + " 00" * 19 + " 0B"
    values, decoder = read("healthypi5", batch, "0A FA 02 00 04 01 02 00 0B", batch)
    assert (values, decoder.damaged) == ([*range(-4, 4)] * 2, 0)


@pytest.mark.parametrize(
    ("reply", "facts"),
    [
        (b"UNKNOWN COMMAND\r\nUNO-R4\r\n", ((0, 16383), (500,))),
        (b"MEGA-2560-CLONE\r\n", ((0, 1023), (250,))),
        (b"NEW-BOARD\r\n", (None, (250, 500))),
    ],
)
def test_a_chords_name_gives_the_rails_and_the_rate(reply, facts):
    decoder = read("chords", greeting=reply)[1]
    assert decoder.greeting.search(reply)
    assert (decoder.rails, decoder.rates) == facts


def test_every_board_can_be_simulated():
    assert list(FIRMWARE) == list(BOARDS)
