import numpy as np
import pytest

from edge.sources.boards.text import TextDecoder, encode_text
from edge.sources.boards.text_lines import parse_line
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


@pytest.mark.parametrize("stray", [b"72,", b"[INF] 72", b"nan,400"])
def test_one_line_that_lacks_a_value_is_no_sample(stray):
    decoder, rows = TextDecoder(1), b"".join(b"%d,400\n" % (500 + n) for n in range(40))
    assert len(decoder.feed(b"\n" + rows + stray + b"\n" + rows).values) == 80


@pytest.mark.parametrize("off", [b"ECG:nan BPM:0", b"ECG:nan IR:7"])
def test_an_ecg_with_no_value_is_lead_off(off):
    on = b"".join(off.replace(b"nan", b"%d" % (500 + n)) + b"\n" for n in range(40))
    values = TextDecoder().feed(b"\n" + on + (off + b"\n") * 10).values
    assert np.isfinite(values[:40]).all() and np.isnan(values[40:]).sum() >= 8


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


@pytest.mark.parametrize(
    ("line", "is_off"),
    [
        ("LO+: 0 LO-: 1", True),
        ('{"ecg":0,"leadOff":true}', True),
        ("1200,0,LEADS_OFF", True),
        ("Leads off: RA", True),
        ("Électrode déconnectée", True),
        ("Electrodes not connected", True),
        ("LO+: 0 LO-: 0", False),
        ("lead_off=0 ecg=512", False),
        ("ecg:512,ecg_lead_off:0", False),
        ("Electrode disconnected = no", False),
        ("Leads connected", False),
        ("Lead-off detection enabled", False),
        ("Lead II: 512, LED off", False),
        ("WiFi disconnected", False),
    ],
)
def test_what_says_lead_off(line, is_off):
    assert parse_line(line.encode()).says_lead_off == is_off


def test_a_figure_with_a_unit_is_no_bare_sample():
    assert decode([b"\n1\n2\n72 BPM\n3 retries left\n4\n"])[0].tolist() == [1, 2, 4]


def test_a_labelled_sample_is_read_whatever_joins_it():
    assert decode([b"\nECG:5\nECG:6 BPM:70\nBeat:1,ECG:7\n"])[0].tolist() == [5, 6, 7]


def test_a_header_row_names_the_columns():
    stream = b"\nred,ecg,ir\n" + b"".join(b"9,%d,7\n" % n for n in range(20))
    assert decode([stream])[0].tolist() == list(range(20))


def test_a_status_line_does_not_take_over_when_the_samples_stop():
    stream = b"\n" + b"500\n" * 600 + b"".join(b"Volts: 3.%d\n" % n for n in range(60))
    assert decode([stream])[0].tolist() == [500] * 600


@pytest.mark.parametrize(
    "values",
    [
        [*range(500, 0, -10), *[0] * 40, *range(10, 500, 10)],  # it clips
        [*[500] * 40, 0, 0, 0, 500],
        [*[3, -2, 1] * 20, *[0] * 40, -1, 2],  # it has no offset
        [*[1, 0, 2, 90, 1] * 20, *[0] * 40, 1],
    ],
)
def test_zeros_that_are_signal_stay(values):
    assert decode([b"\n" + encode_text(values)])[0].tolist() == values


LINES = [
    *(b"%d" % count for count in (0, 0, -1, 337, 512, 4095)),
    *(b"ECG = 7", b"a:1 b:2", b"3,4,5", b"BPM: 72", b"LO+: 1", b"Leads off!", b"!", b"Hello"),
    *(b"", b"--", b"\xff\xfe", b"x,ecg,y", b'{"ecg":1e3}'),
]


@pytest.mark.parametrize("seed", range(20))
def test_any_runs_of_lines_give_at_most_a_sample_each_however_they_are_cut(seed):
    random = np.random.RandomState(seed)
    lines = []
    for _ in range(30):
        lines += [LINES[n] for n in random.randint(len(LINES), size=random.randint(1, 4))] * (
            random.randint(1, 25)
        )
    stream = b"\n".join([b"", *lines, b""])
    values, skipped = decode([stream])
    np.testing.assert_equal(decode(random_pieces(stream, random, 30)), (values, skipped))
    assert 0 <= skipped <= len(lines) >= len(values)
    assert set(values[~np.isnan(values)]) <= {-1, 0, 1, 2, 3, 4, 5, 7, 337, 512, 1000, 4095}


@pytest.mark.parametrize("seed", range(20))
def test_any_label_and_separator_give_the_samples(seed):
    random = np.random.RandomState(seed)
    words = random.choice(["ECG", "Raw", "value", "A0", "señal", "(adc)", "ch_1"], 3, replace=False)
    label = " ".join(words[: random.randint(1, 4)]) + random.choice([":", ": ", "=", " = ", ":\t"])
    form = label + random.choice(["{}", "{}.00", "{} mV", "{},", "{};OK"]) + "\r\n"
    values = random.randint(1, 4096, 60).tolist()
    assert decode([("\n" + "".join(map(form.format, values))).encode()])[0].tolist() == values


@pytest.mark.parametrize("seed", range(20))
def test_runs_of_plain_numbers_decode_as_they_do_one_by_one(monkeypatch, seed):
    random = np.random.RandomState(seed)
    odd = [b"!", b"0", b"-1", b"Leads off", b"1,2", b"ECG: 5", b"", b"1023", b"0.5"]
    lines = []
    for _ in range(12):
        lines += [b"%d" % x for x in random.randint(1, 900, random.choice((1, 3, 60)))]
        lines += [odd[random.randint(len(odd))]] * random.choice((1, 2, 20))
    pieces = list(random_pieces(b"\r\n".join(lines), random, 300))
    found = decode(pieces)
    monkeypatch.setattr("edge.sources.boards.text._PLAIN_TO_SETTLE", len(lines))
    np.testing.assert_equal(found, decode(pieces))
    assert np.isfinite(found[0]).any()
