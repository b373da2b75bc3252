"""Files and boards give several leads, the best first."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from edge.errors import EdgeError
from edge.events import Samples
from edge.sources.files.opening import open_recording
from tests.signals import write_wfdb
from tests.sources.files import writers as w
from tests.sources.files.reading import npy, table, times
from tests.sources.other_signals import heartbeats, other_signals
from tests.sources.port.links import Run
from tests.sources.port.sketches import Sketch, open_view

ECG = np.round(200 * heartbeats(250, 10)).astype(int)
OTHER = np.roll(ECG, 2) // -2
PULSE, NOISE = (
    np.round(99 * other_signals(250, 10)[x]).astype(int) for x in ("pulse wave", "noise")
)
TWELVE = {name: ECG + number for number, name in enumerate(w.TWELVE)}
T = times(250, count=len(ECG))


def read(path, content=None, **options):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with open_recording(str(path), 250, **options) as source:
        values = np.vstack([each.values for each in source.events() if isinstance(each, Samples)])
    assert values.dtype == float
    return [each.name for each in source.channels], values.T


@pytest.mark.parametrize(
    "make",
    [
        lambda: table(",".join(TWELVE), *(each / 200 for each in TWELVE.values())),
        lambda: w.ishne(TWELVE, 250),
        lambda: w.dicom(w.dicom_group(TWELVE, 250)),
        lambda: w.mat({name: each / 200 for name, each in TWELVE.items()}),
    ],
    ids=["csv", "ishne", "dicom", "mat"],
)
def test_of_twelve_leads_three_independent_ones_are_read_or_those_named(tmp_path, make):
    for options, expected in (
        ({}, ["II", "V1", "V5"]),
        ({"lead": ["v6", "avf"]}, ["V6", "aVF"]),
        ({"most": 1}, ["II"]),
    ):
        names, leads = read(tmp_path / "a", make(), **options)
        assert names == expected
        assert_allclose(200 * leads, [TWELVE[name] for name in names], atol=1e-9)
    assert len(read(tmp_path / "a", most=None)[0]) == 12


@pytest.mark.parametrize(
    ("signals", "expected"),
    [
        ({"PLETH": PULSE, "V": OTHER, "II": ECG, "ABP": PULSE}, ["II", "V"]),
        ({"III": ECG, "I": OTHER, "II": ECG, "V3": ECG}, ["II", "I", "V3"]),
        ({"ECG1": ECG, "ECG2": 0 * ECG, "ECG3": OTHER, "ECG HR": NOISE}, ["ECG1", "ECG3"]),
        ({"C3": ECG, "ECG": ECG}, ["ECG"]),
        ({"EXG1": NOISE, "EXG2": ECG, "EXG3": NOISE, "EXG4": OTHER}, ["EXG2", "EXG4"]),
    ],
)
def test_only_ecg_leads_are_read(tmp_path, signals, expected):
    names, leads = read(write_wfdb(tmp_path, "a", 250, {x: y / 200 for x, y in signals.items()}))
    assert names == expected
    assert_allclose(200 * leads, [signals[name] for name in names], atol=1e-9)


def test_nameless_columns_go_by_their_shape(tmp_path):
    names, leads = read(tmp_path / "a", npy(np.c_[PULSE, ECG, NOISE, OTHER]))
    assert names == ["column 2", "column 4"]
    assert_array_equal(leads, [ECG, OTHER])


def test_a_gap_is_in_all_leads_and_an_empty_cell_in_one(tmp_path):
    lines = table("t,I,II", T, ["", *OTHER[1:]], ECG).splitlines(keepends=True)
    expected = np.array([ECG, OTHER], float)
    expected[:, 500:600] = expected[1, 0] = np.nan
    assert_array_equal(read(tmp_path / "a", "".join(lines[:501] + lines[601:]))[1], expected)


def test_a_segment_may_lack_one_lead(tmp_path):
    write_wfdb(tmp_path, "one", 250, {"II": ECG / 200, "V1": OTHER / 200})
    write_wfdb(tmp_path, "two", 250, {"V1": OTHER / 200})
    (tmp_path / "a.hea").write_text("a/2 2 250 5000\none 2500\ntwo 2500\n")
    assert_allclose(200 * read(tmp_path / "a")[1], [np.r_[ECG, ECG * np.nan], np.tile(OTHER, 2)])


@pytest.mark.filterwarnings("ignore::DeprecationWarning:pyedflib")
def test_leads_of_another_rate_are_left_out(tmp_path):
    import pyedflib

    path, ranges = tmp_path / "a.edf", {"physical_min": -32768, "physical_max": 32767}
    with pyedflib.EdfWriter(str(path), 3, pyedflib.FILETYPE_EDF) as writer:
        for at, (label, rate) in enumerate([("V1", 125), ("V2", 250), ("II", 250)]):
            writer.setSignalHeader(at, {"label": label, "sample_frequency": rate, **ranges})
        writer.writeSamples([ECG[::2] * 1.0, OTHER * 1.0, ECG * 1.0])
    assert_array_equal(read(path)[1], [ECG, OTHER])
    with pytest.raises(EdgeError, match="differ in rate"):
        read(path, lead=["II", "V1"])


def chords(*channels):
    def frame(_, n):
        counts = [each[n] for each in channels]
        return b"\xc7\x7c" + struct.pack(f">B{len(counts)}HB", n % 256, *counts, 1)

    sketch = Sketch().wait_for(b"WHORU").send("NPG-LITE\r\n").wait_for(b"START")
    return sketch.loop(frame, ECG, 500)


def ads1293(_, n):
    return open_view("<3i", 2**22 + 99 * ECG[n], 2**22 + 99 * OTHER[n], 2**22 + NOISE[n])


A, B = ECG + 500, OTHER + 500
BOARDS = {
    "labels": (lambda: Sketch().loop(lambda x, n: f"ECG1:{x},BPM:72,ECG2:{B[n]}\n", A, 250), 2),
    "columns": (lambda: Sketch().loop(lambda x, n: f"{x},{PULSE[n]},{B[n]}\n", A, 250), 2),
    "a floating input": (lambda: chords(A, NOISE + 500, B), 2),
    "a counter": (lambda: Sketch().loop(lambda x, n: f"i:{n},ecg:{x}\n", A, 250), 1),
    "one lead": (lambda: chords(A, 0 * A, PULSE + 99), 1),
    "ads1293": (lambda: Sketch(57600).loop(ads1293, ECG, 100), 2),
}


@pytest.mark.parametrize("kind", BOARDS)
def test_a_board_gives_its_leads_and_no_spare_input(kind):
    make, count = BOARDS[kind]
    run = Run(make().link(), most=3)
    assert run.leads.shape[1] == len({each.name for each in run.source.channels}) == count
    for lead, sent in zip(run.leads.T, (A, B)):
        assert np.corrcoef(lead[-1500:], sent[-1500:])[0, 1] > 0.99


def test_a_board_whose_first_input_is_off_gives_the_lead_that_beats():
    run = Run(chords(0 * A, NOISE + 500, B).link(), most=3)
    assert [each.name for each in run.source.channels] == ["channel 1", "channel 3"]


def test_channels_are_read_in_the_order_named():
    run = Run(chords(A, NOISE + 500, B).link(), channels=[3, 1])
    assert_array_equal(run.leads[-1500:].T, [B[-1500:], A[-1500:]])


@pytest.mark.parametrize("spare", [4096, 4130, 65535])
def test_a_chords_input_beyond_its_rail_costs_no_frame(spare):
    clipped = np.where(ECG > 150, 4130, A)
    run = Run(chords(clipped, 0 * A + spare, B).link())
    assert_array_equal(run.samples[-1900:], np.minimum(clipped, 4095)[-1900:])


@pytest.mark.parametrize(
    ("rest", "heart_rate", "unit"), [(1900, 0, None), (-700, 0, None), (0, 0, "mV"), (40, 72, "mV")]
)
def test_an_ads1292r_whose_scale_is_in_doubt_gives_counts(rest, heart_rate, unit):
    sketch = Sketch(57600).loop(
        lambda x, n: open_view("<4hx", x, n, 0, heart_rate), ECG + rest, 125
    )
    assert Run(sketch.link()).source.channels[0].unit == unit


@pytest.mark.parametrize("off", [slice(0, None), slice(500, 1500)])
def test_a_first_lead_that_is_off_blanks_no_other(off):
    first, second = np.tile(A, 2), np.tile(B, 2)
    first[off] = -1
    run = Run(Sketch().loop(lambda x, n: f"ECG1:{x},ECG2:{second[n]}\n", first, 250).link(), most=3)
    assert run.source.rate == pytest.approx(250, abs=1)
    assert np.isnan(run.leads[600:1400, 0]).all()
    assert not np.isnan(run.leads[:, 1]).any()
    assert len(run.leads) == pytest.approx(len(second), rel=0.01)
