import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from edge.errors import EdgeError
from edge.sources.files import decoding
from edge.sources.files.opening import open_recording
from tests.sources.files.reading import (
    APPLE_WATCH,
    COUNTS,
    MILLIVOLTS,
    open_bci,
    open_signals,
    read,
    table,
    times,
)

CLEAN = table("time,ecg", times(250), MILLIVOLTS)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED_AGAIN = {
    "clean": CLEAN,
    "utf-16": CLEAN.encode("utf-16"),
    "code page": CLEAN.replace("time,ecg", "\u0412\u0440\u0435\u043c\u044f,\u043c\u0412").encode(
        "cp1251"
    ),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   ").replace("time", "Time (s)"),
    "decimal commas": GERMAN,
    "quoted commas": "".join(f'"{line}"\n' for line in GERMAN.replace(";", '","').splitlines()),
    "title": "Resting ECG, 3 May\n2024\n\n" + CLEAN.upper(),
    "excel": "sep=,\n" + CLEAN.replace("\n", ",,\r\n") + ",,,\r\n",
    "empty rows": CLEAN.replace("\n", "\n\n"),
    "units row": CLEAN.replace("time,ecg", "'Elapsed time','MLII'\n'seconds','mV'"),
    "no units": CLEAN.replace("time,ecg", "time,ecg\n-,-"),
    "no header": CLEAN.replace("time,ecg\n", ""),
    "no last line end": CLEAN.rstrip(),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "one full-width time": CLEAN.replace("\n0.000,", "\n\uff10.\uff10\uff10\uff10,"),
    "full-width": CLEAN.translate({ord(each): ord(each) + 0xFEE0 for each in "0123456789.-"}),
    "arabic digits": CLEAN.translate({ord("0") + digit: 0x660 + digit for digit in range(10)}),
    "trailing minus": table(
        "t,ecg", times(250), [f"{abs(x)}{'-' * (x < 0)}" for x in MILLIVOLTS.tolist()]
    ),
    "swapped": table("Spannung,Zeit", MILLIVOLTS, times(250)),
    "pandas": table(",t,value", range(3000), times(250), MILLIVOLTS),
    "flags": table("t,LO+,out,note", times(250), [0, 1] * 1500, MILLIVOLTS, ["7"] + [""] * 2999),
}


@pytest.mark.parametrize("form", SAVED_AGAIN)
def test_a_file_saved_again_gives_the_same(saved, form):
    result = read(saved(SAVED_AGAIN[form]))
    assert_array_equal(result.samples, MILLIVOLTS)
    assert result.rate == 250
    assert not any(notice.warning for notice in result.notices)


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("time,II (mV)", "mV"),
        ("time,ecg_uv", "uV"),
        ("time,ECG [\u00b5V]", "uV"),
        ("time,ECG in millivolts", "mV"),
        ("time,MLII\ns,mV", "mV"),
        ("time (ms),ecg", None),
        ("time,ECG (V)", None),
        ("time,ECG MV1", None),
        ("time,ECG (0.1 mV)", None),
        ("time,ECG (mV x 10)", None),
        ("time,ECG (counts/mV)", None),
        ("time,ECG (counts per mV)", None),
    ],
)
def test_a_column_names_its_unit(saved, header, unit):
    stamps = range(0, 12000, 4) if "(ms)" in header else times(250)
    with open_recording(str(saved(table(header, stamps, MILLIVOLTS)))) as source:
        assert source.channels[0].unit == unit


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "'."])
def test_thousands_separators(saved, marks):
    spelling = str.maketrans(",.", marks)
    stamps = [f"{4 * index:,}".translate(spelling) for index in range(3000)]
    values = [f"{3 * count + 0.5:,}".translate(spelling) for count in COUNTS]
    result = read(saved(table("ms;uV", stamps, values, delimiter=";")))
    assert_array_equal(result.samples, 3 * COUNTS + 0.5)
    assert result.rate == 250


@pytest.mark.parametrize("mark", ",.")
@pytest.mark.parametrize(
    "values",
    [
        np.r_[COUNTS, 3 * COUNTS],
        np.r_[np.zeros(2500), 3 * COUNTS],
        np.where(np.arange(3000) % 500 == 7, 2064, COUNTS),
    ],
    ids=["after smaller numbers", "after zeros", "rarely"],
)
def test_thousands_separators_that_the_first_lines_hardly_show(saved, mark, values):
    cells = [f"{value:,.0f}".replace(",", mark) for value in values]
    result = read(saved(table("n;uV", range(len(cells)), cells, delimiter=";")), rate=250)
    assert_array_equal(result.samples, values)
    assert not any(notice.warning for notice in result.notices)


@pytest.mark.parametrize(
    ("time_mark", "mark", "remedy"),
    [("", ",", "point"), (".", ",", "point"), (",", ".", "comma"), (",", ",", ""), ("", ".", "")],
)
def test_a_mark_that_may_be_either_is_told(saved, time_mark, mark, remedy):
    stamps = [stamp.replace(".", time_mark) for stamp in times(250)]
    cells = [f"{count + 2000:,.0f}".replace(",", mark) for count in COUNTS]
    path = saved(table("time;ecg", stamps, cells, delimiter=";"))
    result = read(path)
    assert_array_equal(result.samples, (COUNTS + 2000) / 1000)
    assert re.findall(r"thousands, give --decimal (\w+)", result.told) == remedy.split()
    if remedy:
        result = read(path, decimal="," if remedy == "comma" else ".")
        assert_array_equal(result.samples, COUNTS + 2000)
        assert not result.notices


@pytest.mark.parametrize("mark", ",.")
def test_thousands_in_the_time_column_settle_a_doubt(saved, mark):
    columns = 4 * np.arange(3000), COUNTS + 2000
    cells = ([f"{value:,.0f}".replace(",", mark) for value in each] for each in columns)
    result = read(saved(table("ms;uV", *cells, delimiter=";")))
    assert_array_equal(result.samples, COUNTS + 2000)
    assert not result.notices


def test_a_stray_comma_among_thousands_joins_no_digits(saved):
    cells = [*(f"{3 * count:,.0f}" for count in COUNTS), "2,5", "1,23,456"]
    result = read(saved(table("n;uV", range(len(cells)), cells, delimiter=";")), rate=250)
    assert_array_equal(result.samples, np.r_[3 * COUNTS, np.nan, 123456])


@pytest.mark.parametrize("stamped", [True, False])
def test_a_missing_cell_keeps_its_place(saved, stamped):
    cells = [*COUNTS[:5], "", "NaN", "#N/A", "oops", *COUNTS[9:]]
    result = read(saved(table("x,ecg", times(250) if stamped else COUNTS, cells)), rate=250)
    assert_array_equal(result.samples, np.r_[COUNTS[:5], [np.nan] * 4, COUNTS[9:]])
    assert "1, the first being line 10" in result.told


def test_a_damaged_first_row_is_not_taken_for_the_header(saved):
    result = read(saved(table("t,I,II", times(250), ["#REF!", *MILLIVOLTS[1:]], COUNTS)))
    assert_array_equal(result.samples, COUNTS)


def test_a_cut_off_row_is_dropped_with_a_warning(saved):
    result = read(saved(CLEAN + "12.0"))
    assert_array_equal(result.samples, MILLIVOLTS)
    assert "cut off" in result.told


def test_commas_for_both_jobs_are_refused(saved):
    with pytest.raises(EdgeError, match="semicolons"):
        read(saved(CLEAN.replace(".", ",")), rate=250)


def test_the_lead_is_chosen_and_told(saved):
    path = saved(table("Time,I,Lead II (mV),V1", times(500), -COUNTS, COUNTS, 2 * COUNTS))
    assert_array_equal(read(path).samples, COUNTS)
    assert read(path).told == "Reading column 3 (II)."
    assert_array_equal(read(path, lead="v1").samples, 2 * COUNTS)
    with pytest.raises(EdgeError, match=r"one of: 2 \(I\), 3 \(II\), 4 \(V1\)"):
        read(path, lead="aVF")


def test_what_seems_a_header_is_never_repeated(saved):
    with pytest.raises(EdgeError, match=r"--lead one of: 1, 2\.$") as refusal:
        read(saved(table("Erika Beispiel,17 Mar 1961", MILLIVOLTS, COUNTS)), rate=250)
    assert "Erika" not in str(refusal.value)


@pytest.mark.parametrize(
    ("line", "rate"),
    [
        ("# Sampling rate: 360 Hz", 360),
        ("fs=128", 128),
        ("Sample Rate (kHz);0,5", 500),
        ("Abtastrate: 1.000 Hz", 1000),
        ("Low-pass 150 Hz, 3000 samples, heart rate 120", None),
    ],
)
def test_a_rate_above_the_table(saved, line, rate):
    assert read(saved(f"{line}\n{table('', COUNTS)}"), rate=199).rate == (rate or 199)


@pytest.mark.parametrize("quote", [None, "", '"'])
def test_apple_watch(saved, quote):
    header, values = APPLE_WATCH, COUNTS + 0.125
    if quote is not None:  # in a language with decimal commas, and words that we do not know
        header = header.replace(
            "Sample Rate,511.875 hertz", f"Taajuus,{quote}511,875 hertsi{quote}"
        )
        values = [f"{quote}{value}{quote}".replace(".", ",") for value in values]
    result = read(saved(header + table("", values)), lead="I")
    assert_array_equal(result.samples, COUNTS + 0.125)
    assert (result.rate, result.told) == (511.875, "")


def test_a_date_above_the_table_is_no_row(saved):
    assert read(saved(APPLE_WATCH.replace("Date,", "Date, ") + table("", COUNTS))).rate == 511.875


def test_open_signals_with_lost_frames(saved):
    lines = open_signals(COUNTS)
    del lines[3 + 110 : 3 + 115]
    result = read(saved(lines))
    assert_array_equal(result.samples, np.r_[COUNTS[:110], [np.nan] * 5, COUNTS[115:]])
    assert (result.rate, result.told) == (1000, "Reading column 7 (A2).")


def test_open_signals_whose_sensor_is_not_called_ecg(saved):
    path = saved(open_signals(COUNTS, sensors=("RAW", "RAW")))
    with pytest.raises(EdgeError, match=r"6 \(A1\), 7 \(A2\)"):
        read(path)
    assert_array_equal(read(path, lead="a2").samples, COUNTS)


@pytest.mark.parametrize("named", [True, False])
def test_open_bci_with_lost_frames(saved, named):
    lines = open_bci(COUNTS, named)
    del lines[4 + 500 : 4 + 530]
    result = read(saved(lines))
    assert_array_equal(result.samples, np.r_[COUNTS[:500], [np.nan] * 30, COUNTS[530:]])
    assert result.rate == 250
    assert_array_equal(read(saved(lines), lead="EXG Channel 1").samples, -result.samples)


@pytest.mark.parametrize("seed", range(6))
def test_how_the_bytes_arrive_changes_nothing(saved, monkeypatch, seed):
    random = np.random.RandomState(seed)
    lines = table("", times(250, count=6000), np.tile(COUNTS, 2)).splitlines(keepends=True)
    for at in random.randint(1, 5000, 8):
        lines[at : at + random.randint(1, 40)] = [["!\n", "noise\n", "99.5,1\n", "\n"][at % 4]]
    path = saved("".join(lines).replace("\n", "\r\n").encode(["utf-8", "utf-16"][seed % 2]))
    monkeypatch.setattr("edge.sources.files.text.reader.ROWS_TO_TIME", 2000)
    whole = read(path)
    monkeypatch.setattr(decoding, "_READ_SIZE", random.randint(300, 3000))
    assert_array_equal(read(path).samples, whole.samples)
    assert read(path).notices == whole.notices
    assert np.isnan(whole.samples).any()
