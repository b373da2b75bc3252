import numpy as np
import pytest

from edge.sources.boards.text import TextDecoder, encode_text
from tests.signals import random_pieces


def decode(pieces):
    decoder = TextDecoder()
    return np.hstack([decoder.feed(piece).values for piece in pieces]), decoder.garbage


def test_the_sketchs_own_bytes_after_a_cut_line():
    values, garbage = decode([b"37\r\n" + bytes.fromhex("33 33 37 0D 0A 21 0D 0A")])
    np.testing.assert_array_equal(values, [337, np.nan])
    assert garbage == 0
    assert encode_text(values) == b"337\r\n!\r\n"


@pytest.mark.parametrize(
    ("line", "value"),
    [(b"ECG: 512", 512), (b">ecg:4095", 4095), (b" -0.25 ", -0.25), (b"! Check leads", np.nan)],
)
def test_plotter_forms(line, value):
    np.testing.assert_array_equal(decode([b"\n" + line + b"\n"])[0], [value])


@pytest.mark.parametrize("line", [b"Ready", b"5\xff2", b"512\r513", b"1_0", b"9" * 70_000])
def test_garbage_is_counted_and_skipped(line):
    stream = b"\n1\n" + line + b"\n2\n"
    for pieces in ([stream], [stream[:68_000], stream[68_000:]]):
        values, garbage = decode(pieces)
        assert (values.tolist(), garbage) == ([1, 2], 1)


@pytest.mark.parametrize("seed", range(20))
def test_cutting_any_bytes_anywhere_changes_nothing(seed):
    random = np.random.RandomState(seed)
    stream = bytes(random.choice(list(b"0123456789\n\n\r!-.:e \xff\x00"), 3000).tolist())
    np.testing.assert_equal(decode(random_pieces(stream, random, 9)), decode([stream]))
