import numpy as np
import pytest

from edge.sources.boards.text import TextDecoder, encode_text
from tests.signals import random_pieces


def decode(pieces):
    decoder = TextDecoder()
    return np.hstack([decoder.feed(piece).values for piece in pieces]), decoder.damaged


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
    stream = bytes(random.choice(list(b"0123456789\n\n\r!-.:e, \xff\x00"), 3000).tolist())
    np.testing.assert_equal(decode(random_pieces(stream, random, 9)), decode([stream]))


@pytest.mark.parametrize(
    "layout",
    [b"%(t)d,%(x)d", b"%(t)d\t%(x)d\t", b"%(x)d 0 1023", b"t:%(t)d, bpm:70, ECG:%(x)d"],
)
def test_several_values_a_line(layout):
    ecg = [500 + (7 * n) % 30 for n in range(40)]
    lines = [layout % {b"t": 1000 + 4 * n, b"x": x} for n, x in enumerate(ecg)]
    values, garbage = decode([b"\ntime,value\n" + b"\r\n".join(lines) + b"\n"])
    assert (values.tolist(), garbage) == (ecg, 1)


def test_a_chosen_column():
    assert TextDecoder(channel=3).feed(b"\n" + b"1 2 3\n" * 40).values.tolist() == [3] * 40


def test_other_figures_between_the_samples_are_no_samples():
    assert decode([b"\n1\n2\nBPM: 72\n3\n4 5\n6\n"])[0].tolist() == [1, 2, 3, 6]
    assert decode([b"\n" + b">ecg:1\n>bpm:72\n" * 40])[0].tolist() == [1] * 40


@pytest.mark.parametrize(
    ("lines", "rails"),
    [
        (b"3\n670", (0, 675)),
        (b"700", (0, 1023)),
        (b"2000", (0, 4095)),
        (b"-1", None),
        (b"0.5", None),
    ],
)
def test_the_counts_show_the_rails(lines, rails):
    decoder = TextDecoder()
    decoder.feed(b"\n" + lines + b"\n")
    assert decoder.rails == rails
