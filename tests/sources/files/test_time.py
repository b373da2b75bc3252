import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from edge.errors import EdgeError
from tests.sources.files.reading import COUNTS, read, table, times

ROWS = np.arange(len(COUNTS))
JITTER = np.random.RandomState(1).randint(0, 900, len(ROWS))


def clock(pattern):
    start = datetime.datetime(2024, 12, 31, 23, 59, 55)
    return [
        f"{start + datetime.timedelta(milliseconds=4 * row):{pattern}}" for row in ROWS.tolist()
    ]


STAMPS = {
    "seconds": ("t", times(360), 360),
    "no digit to spare": ("t", times(100, 2), 100),
    "whole milliseconds": ("x", 81234 + ROWS * 1000 // 977, 977),
    "milliseconds by name": ("time_ms", ROWS, 1000),
    "jittery microseconds": ("micros", ROWS * 4000 + JITTER, 250),
    "nanoseconds since 1970": ("time", 1_700_000_000 * 10**9 + ROWS * 10**9 // 130, 130),
    "seconds since 1970": ("timestamp", 1.7e9 + ROWS / 512, 512),
    "a counter that wraps": ("micros", (ROWS * 2000 - 999_000) % 2**32, 500),
    "iso": ("when", clock("%Y-%m-%dT%H:%M:%S.%f+01:00"), 250),
    "past midnight": ("when", clock("%H:%M:%S.%f"), 250),
    "american": ("when", clock("%m/%d/%Y %I:%M:%S.%f %p"), 250),
    "minutes": ("when", clock("%M:%S.%f"), 250),
    "whole seconds": ("when", clock("%d.%m.%Y %H:%M:%S"), 250),
    "usb bursts": ("time", ROWS // 4 * 0.016 + ROWS % 4 * 2e-5, 250),
    "one stamp a packet": ("ms", [row * 5 if row % 20 == 0 else "" for row in ROWS], 200),
}


@pytest.mark.parametrize("kind", STAMPS)
def test_the_rate_comes_from_the_time_column(saved, kind):
    name, stamps, rate = STAMPS[kind]
    result = read(saved(table(f"{name},ecg", stamps, COUNTS)))
    assert_array_equal(result.samples, COUNTS)
    assert (result.rate, result.told) == (rate, "")


@pytest.mark.parametrize("kind", STAMPS)
def test_a_jump_in_time_is_a_gap(saved, kind):
    name, stamps, rate = STAMPS[kind]
    kept = np.r_[:1500, 2000:3000]
    result = read(saved(table(f"{name},ecg", np.array(stamps)[kept], COUNTS[kept])))
    assert_array_equal(result.samples[~np.isnan(result.samples)], COUNTS[kept])
    assert np.flatnonzero(np.isnan(result.samples)) == pytest.approx(np.r_[1500:2000], abs=0)
    assert result.rate == pytest.approx(rate, rel=1e-3)
    assert "no samples for" in result.told


@pytest.mark.parametrize("rate", [250, 360, 500])
def test_single_lost_rows_are_holes_and_leave_the_rate_alone(saved, rate):
    kept = ROWS % 23 != 7
    result = read(saved(table("t,ecg", np.array(times(rate))[kept], COUNTS[kept])))
    assert_array_equal(result.samples, np.where(kept, COUNTS, np.nan))
    assert result.rate == pytest.approx(rate, rel=0.005)


@pytest.mark.parametrize("row", [0, 1, 1000, 2999])
@pytest.mark.parametrize("stamp", ["99999999.0", "700.0", "-3.0", "1e308"])
def test_one_damaged_stamp_changes_nothing(saved, row, stamp):
    stamps = times(250)
    stamps[row] = stamp
    result = read(saved(table("t,ecg", stamps, COUNTS)))
    assert_array_equal(result.samples, COUNTS)
    assert result.rate == 250


@pytest.mark.parametrize(("shift", "way"), [(1.7e9, "ahead"), (-4, "back")])
def test_a_clock_that_is_set_costs_a_second(saved, shift, way):
    result = read(saved(table("t,ecg", ROWS / 250 + shift * (ROWS >= 1000), COUNTS)))
    assert_array_equal(result.samples, np.r_[COUNTS[:1000], [np.nan] * 250, COUNTS[1000:]])
    assert f"Time jumps {way}" in result.told


def test_a_counter_with_an_absent_and_a_damaged_count(saved):
    counts = (ROWS % 256).tolist()
    counts[0], counts[700] = "", 3
    kept = np.r_[:1000, 1030:3000]
    result = read(saved(table("seq,ecg", np.array(counts)[kept], COUNTS[kept])), rate=250)
    assert_array_equal(result.samples, np.r_[COUNTS[:1000], [np.nan] * 30, COUNTS[1030:]])


def test_many_long_jumps_add_up_to_a_day_at_most(saved):
    result = read(saved(table("t,ecg", ROWS / 100 + ROWS // 300 * 50_000, COUNTS)))
    assert len(result.samples) == 3000 + (50_000 + 8) * 100


def test_a_sensors_stamps_come_before_a_phones(saved):
    header = "Phone timestamp;sensor timestamp [ns];ecg [uV]"
    path = saved(table(header, clock("%H:%M:%S"), ROWS * 10**9 // 130, COUNTS, delimiter=";"))
    assert read(path).rate == 130


@pytest.mark.parametrize("stamps", [ROWS, ROWS / 10, ["1.7E+18"] * 3000], ids=["1", "0.1", "0"])
def test_a_rate_is_never_guessed(saved, stamps):
    path = saved(table("time,ecg", stamps, COUNTS))
    with pytest.raises(EdgeError, match="--rate HZ"):
        read(path)
    assert_array_equal(read(path, rate=250).samples, COUNTS)


def test_contradictions_are_told(saved):
    text = table("t,ecg", times(250), COUNTS)
    assert "250 Hz is used, not --rate 500" in read(saved(text), rate=500).told
    assert "the times give 250 Hz" in read(saved(f"fs: 500\n{text}")).told


@pytest.mark.parametrize("later", [125, 200, 500])
def test_a_rate_that_changes_is_refused(saved, monkeypatch, later):
    monkeypatch.setattr("edge.sources.files.text.reader.ROWS_TO_TIME", 2000)
    stamps = np.r_[np.arange(3000) / 250, 12 + np.arange(6000) / later].round(3)
    with pytest.raises(EdgeError, match=f"250 Hz, but about {later} Hz"):
        read(saved(table("t,ecg", stamps, np.tile(COUNTS, 3))))


def test_rows_sorted_newest_first_are_refused(saved):
    with pytest.raises(EdgeError, match="oldest first"):
        read(saved(table("time,ecg", times(250)[::-1], COUNTS)), rate=250)
