import numpy as np
import pytest

from edge.sources.boards.registry import BOARDS
from edge.sources.simulator.board import Faults, damaged
from tests.signals import random_pieces
from tests.sources.boards.streams import decode, frames, started

pytestmark = pytest.mark.parametrize("name", BOARDS)

COUNTED = ("ad8232", "olimex", "bitalino", "cyton", "chords")
RAMP = 100 + np.arange(3000) % 500  # within every board's rails


def test_every_count_from_rail_to_rail_comes_through(name):
    firmware, decoder = started(name)
    counts = np.round(np.linspace(*firmware.rails, 700))
    np.testing.assert_array_equal(decode(decoder, [firmware.encode(counts)]), counts)
    assert decoder.damaged == 0


def test_joining_at_any_byte_costs_only_the_cut_frame(name):
    stream = frames(started(name)[0], RAMP[:12])
    for cut in range(1, len(stream[1])):
        decoder = BOARDS[name]()
        values = decode(decoder, [b"".join(stream[1:])[cut:]])
        assert (values.tolist(), decoder.damaged) == (RAMP[2:12].tolist(), 0)


@pytest.mark.parametrize("seed", range(3))
def test_cutting_a_damaged_stream_anywhere_changes_nothing(name, seed):
    random = np.random.RandomState(seed)
    stream = damaged(started(name)[0].encode(RAMP[:200]), Faults(0.01, 0.01), random)
    whole, cut = BOARDS[name](), BOARDS[name]()
    values = decode(whole, [stream])
    np.testing.assert_array_equal(decode(cut, random_pieces(stream, random, 12)), values)
    assert cut.damaged == whole.damaged > 0


def test_random_bytes_give_next_to_nothing(name):
    random = np.random.RandomState(0)
    decoder = BOARDS[name]()
    decode(decoder, random_pieces(random.bytes(20_000), random, 500))
    assert decoder.accepted < 200


def test_any_one_byte_damaged_costs_at_most_three_frames(name):
    stream = frames(started(name)[0], RAMP[:21])
    before, hit, after = b"".join(stream[:10]), stream[10], b"".join(stream[11:])
    for place in range(len(hit)):
        flips = [bytes([hit[place] ^ 1 << bit]) for bit in range(8)]
        for instead in (b"", *flips):
            decoder = started(name)[1]
            values = decode(decoder, [before + hit[:place] + instead + hit[place + 1 :] + after])
            assert values[:10].tolist() == RAMP[:10].tolist()
            assert values[-8:].tolist() == RAMP[13:21].tolist()
            assert len(values) == 21 or (name == "text" and len(values) >= 19)


def test_one_byte_in_a_thousand_damaged(name):
    firmware, decoder = started(name)
    stream = firmware.encode(RAMP)
    values = decode(decoder, [damaged(stream, Faults(5e-4, 5e-4), np.random.RandomState(1))])
    lost = np.isinf(values)
    assert 0 < decoder.damaged <= 2e-3 * len(stream)
    assert lost.sum() <= 3 * decoder.damaged
    if name == "bmd101":  # a damaged status frame is as long as three samples
        assert 0 <= len(values) - len(RAMP) <= 3
        assert np.isin(values[~lost], RAMP).all()
    elif name != "text":  # which has no frames to count
        assert len(values) == len(RAMP)
        wrong = (values != RAMP)[~lost].sum()
        assert wrong <= (0 if name == "ad8232" else 5e-4 * len(stream))


def test_missing_frames_show_where_there_is_a_counter(name):
    firmware, decoder = started(name)
    stream = frames(firmware, RAMP[:300])
    values = decode(decoder, stream[:250] + stream[260:])
    assert np.flatnonzero(np.isinf(values)).tolist() == [*range(250, 260)] * (name in COUNTED)


def test_a_stretch_of_noise_keeps_time_though_it_outlasts_the_counter(name):
    firmware, decoder = started(name)
    stream = frames(firmware, RAMP[:400])
    values = decode(decoder, [*stream[:50], b"\xf5" * len(b"".join(stream[50:350])), *stream[350:]])
    assert len(values) == (99 if name == "text" else 400)
