"""Kinds of sketch and firmware that people publish, on a simulated clock."""

import struct

import numpy as np
import pytest

from edge.errors import EdgeError
from edge.events import LEAD_OFF, Status
from tests.signals import ecg
from tests.sources.port.links import Run
from tests.sources.port.sketches import ESP32_BOOT, Sketch, counts, open_view

PLAIN = "{x}\r\n"


def assert_reads(run, values, rate, lost_at_start=0.0):
    """The samples end with `values`, but for the seconds that finding the board may cost."""
    assert run.source.rate == pytest.approx(rate, rel=0.011)
    assert len(values) - lost_at_start * rate - 2 <= len(run.samples) <= len(values)
    np.testing.assert_allclose(run.samples, values[-len(run.samples) :], atol=1e-9)
    assert not run.gaps


def warnings(run):
    return [each.message for each in run.events if isinstance(each, Status) and each.warning]


def spans(is_set, rate):
    """The start and the end of each run, in seconds."""
    return np.flatnonzero(np.diff(np.r_[0, is_set, 0])).reshape(-1, 2) / rate


def beat_intervals(values, rate):
    starts = spans(np.nan_to_num(values) > 2500, rate)[:, 0]
    return np.diff(starts)


@pytest.mark.parametrize(("rate", "baud"), [(80, 9600), (83, 115200), (95, 57600)])
def test_a_slow_sketch_is_read_with_a_warning(rate, baud):
    values = counts(8, rate)
    run = Run(Sketch(baud).loop(PLAIN, values, rate).link())
    assert_reads(run, values, rate, 1)
    (warning,) = warnings(run)
    assert f"{rate} samples a second" in warning


@pytest.mark.parametrize(
    ("form", "rate", "sent"),
    [(PLAIN, 66, 66), ("ECG: {x}\n", 20, 20), (PLAIN, 5, 5), ("ECG Value: {x}\r\n", 500, 56)],
)
def test_a_sketch_that_is_too_slow_is_refused_with_its_rate(form, rate, sent):
    link = Sketch(9600).loop(form, counts(12, 500)[:: 500 // rate], rate).link()
    with pytest.raises(EdgeError, match=f"sends {sent} samples a second.* at least 80"):
        Run(link)


@pytest.mark.parametrize(
    ("form", "rate"),
    [
        ("ECG=  {x}\n", 250),
        ("Raw ECG signal : {x}\r\n", 125),
        ("Señal del corazón = {x}\r\n", 200),
        ("AD8232 output (A0): {x}.00\r\n", 100),
        ("ECG,{x}\r\n", 360),
        ("ECG {x} mV\r\n", 250),
        ('{{"t":{ms},"ecg":{x},"leadOff":false}}\n', 200),
        ("Heart rate: 71 bpm | ECG value: {x} | Status: OK\r\n", 150),
        ("Time = {ms} ms, Sensor Value = {x}\r\n", 200),
    ],
)
def test_labels(form, rate):
    values = counts(7, rate)
    assert_reads(Run(Sketch().loop(form, values, rate).link()), values, rate, 0.5)


@pytest.mark.parametrize(
    "form",
    [
        "{x}\r\nLeads connected\r\n",
        "Lead off: no\r\nBPM = 71\r\nSignal = {x}\r\n",
        ">bpm:71\n>signal:{x}\n>threshold:2500\n",
        "--------\nECG rate: 71\nECG: {x}\n--------\n",
        lambda x, n: f"{x}\r\n" + "Beat!\r\nBPM: 71\r\n" * (n % 160 == 9),
    ],
)
def test_status_lines_take_no_samples_place(form):
    values = counts(24, 200)
    run = Run(Sketch().loop(form, values, 200).link())
    assert_reads(run, values, 200, 0.5)
    assert len(run.told("garbage")) <= 2


def pulse(n, rate):
    return int(50000 + 900 * np.sin(7.5 * n / rate) + 300 * np.sin(15 * n / rate + 1))


@pytest.mark.parametrize(
    ("form", "rate", "told"),
    [
        (lambda x, n: f"{pulse(n, 100)} {x} 36.6\n", 100, "column 2 of 3"),
        (lambda x, n: f"{4 * n}\t{70 + n // 200}\t{n * n % 7}\t{x}\r\n", 250, "column 4 of 4"),
        (lambda x, n: f"0;4095;{x};{int(x > 2600)}\r\n", 400, "column 3 of 4"),
        (lambda x, n: f"IR:{pulse(n, 200)}\nRaw:{x}\n", 200, "column 2 of 2 ('Raw')"),
        (lambda x, n: f"{n % 256},{x}\n", 500, "column 2 of 2"),
    ],
)
def test_the_ecg_is_found_among_columns(form, rate, told):
    values = counts(8, rate)
    run = Run(Sketch().loop(form, values, rate).link())
    assert_reads(run, values, rate, 0.5)
    assert told in run.told("lead")[0]


def test_columns_with_no_ecg_ask_for_one_and_the_advice_works():
    noise = np.random.RandomState(0).randint(300, 340, 3000)
    sketch = Sketch().loop(lambda x, n: f"{pulse(n, 200)},{x}\n", noise, 200)
    with pytest.raises(EdgeError, match=r"none looks like an ECG.*--channel 1 to 2"):
        Run(sketch.link())
    assert_reads(Run(sketch.link(), channels=[2]), noise, 200, 0.5)


LEAD_OFF_LINES = [
    ("Lead off detected!\r\n", 1 / 200),
    ("ECG Leads Off\r\n", 0),  # it skips its delay
    ("⚠️ Electrodos desconectados\r\n", 0.5),
    ("Please check the electrodes\n", 2.0),
    ("Bitte Kabel anlegen\r\n", 1 / 200),
    ("电极脱落\r\n", 0.1),
    ("!\r\n", 0),
    ("0\r\n", 1 / 200),
    ("-1\r\n", 1 / 200),
    ("Leads off!\r\n4095\r\n", 1 / 200),
    ("LO+: 1 LO-: 0\r\nNo signal\r\n", 1 / 200),
]


@pytest.mark.parametrize(("line", "period"), LEAD_OFF_LINES)
def test_lead_off_lasts_as_long_as_it_did_on_the_board(line, period):
    values = counts(14, 200)
    sketch = Sketch().loop(PLAIN, values[:1000], 200).repeat(line, 4, period)
    run = Run(sketch.loop(PLAIN, values[1800:], 200).link())
    (span,) = spans(np.isnan(run.samples), 200)
    assert np.diff(span) == pytest.approx(4, abs=0.12)
    assert {5, 6, 7, 8} <= set(run.withheld(LEAD_OFF))
    np.testing.assert_array_equal(run.samples[-990:], values[-990:])
    assert not run.gaps


@pytest.mark.parametrize(("line", "period"), [each for each in LEAD_OFF_LINES if each[1] != 0.1])
def test_a_sketch_that_starts_with_its_leads_off_gets_every_beat_interval_right(line, period):
    values = counts(10, 320)
    sketch = Sketch().send(ESP32_BOOT).repeat(line, max(8, 7 * period), period)
    run = Run(sketch.loop(PLAIN, values, 320).link())
    assert len(run.withheld(LEAD_OFF)) >= 7
    expected = beat_intervals(values, 320)
    assert beat_intervals(run.samples, run.source.rate) == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize(
    "steps",
    [
        lambda sketch: sketch.begin(9600).send("Connecting").repeat(".", 29, 0.5),
        lambda sketch: sketch.repeat("Connecting to WiFi..\r\n", 29, 1).send("10.0.0.7\r\n"),
        lambda sketch: sketch.repeat("Waiting for Wi-Fi\r\n", 8, 0.01),
        lambda sketch: sketch.begin(57600).repeat("attempt {}\r\n", 20, 0.25),
        lambda sketch: sketch.repeat("6\r\n", 12, 0.5).send("IP: 10.0.0.7\nRSSI: -61\n"),
        lambda sketch: sketch.send("Joining\r\n").wait(25).send("Joined\r\n"),
        lambda sketch: sketch.wait(5.2).send("HOME-5G\r\nFailure, trying again\r\n").wait(6),
    ],
)
def test_waiting_for_wifi(steps):
    values = counts(6, 125)
    run = Run(steps(Sketch().send(ESP32_BOOT)).send("\r\n").loop(PLAIN, values, 125).link())
    assert_reads(run, values, 125, 2)
    assert run.source.channels[0].rails == (0, 4095)


@pytest.mark.parametrize(
    ("boot_baud", "baud", "rate"), [(74880, 9600, 140), (115200, 57600, 250), (115200, 19200, 100)]
)
def test_boot_text_at_another_baud_rate(boot_baud, baud, rate):
    values = counts(8, rate)
    sketch = Sketch(boot_baud).send(ESP32_BOOT).begin(baud)
    assert_reads(Run(sketch.loop(PLAIN, values, rate).link()), values, rate, 3)


def breath(n, size):
    return int(size * np.sin(n / 80))


@pytest.mark.parametrize(
    ("board", "microvolts", "baud", "rate", "frame"),
    [
        ("ads1292r", 0.385, 57600, 125, lambda x, n: open_view("<4h", x, breath(n, 90), 0, 0)),
        ("ads1292r", 0.385, 57600, 125, lambda x, n: open_view("<4h", x, -700, 130 + n // 99, 14)),
        ("ads1292r", 0.02404, 115200, 125, lambda x, n: open_view("<2i", x - 900_000, -5000 - n)),
        ("ads1292r", 0.02404, 115200, 125, lambda x, n: open_view("<2i", x, breath(n, 40) + n % 3)),
        ("ads1292r", 0.02404, 115200, 125, lambda x, n: open_view("<2i", n + 1, x + 70_000)),
        ("ads1292r", 24.6, 115200, 125, lambda x, n: open_view("<hiB", x, -400_000 + n, 0)),
        ("ads1292r", 24.6, 57600, 125, lambda x, n: open_view("<2h10x3B3x", x, 9, 15, 0, 71)),
        ("healthypi4", 24.6, 115200, 125, lambda x, n: open_view("<h15x3B", x, 80, 120, 0)),
        ("ads1293", 0.1635, 57600, 91, lambda x, n: open_view("<3i", *[x + 2**22 - 9000] * 3)),
        ("ads1293", 0.1635, 115200, 200, lambda x, n: open_view("<3i", x, 2 * x + n % 5, x)),
        ("ads1293", 0.1635, 57600, 100, lambda x, n: open_view("<3i", x + 2**22, 2**22, 0)),
        ("max30003", 0.3815, 57600, 128, lambda x, n: open_view("<3i", x << 6, 800 + n // 99, 74)),
        ("healthypi5", 0.0954, 115200, 128, lambda x, n: open_view("<i18x", x << 8)),
        ("healthypi5", 0.0954, 115200, 128, lambda x, n: open_view("<2i14x", x - 70_000 << 8, n)),
    ],
)
def test_each_protocentral_layout_has_its_name_scale_and_rails(
    board, microvolts, baud, rate, frame
):
    millivolts = ecg(7, rate)
    values = np.round(1000 * millivolts / microvolts).astype(int)
    run = Run(Sketch(baud).loop(frame, values, rate).link())
    assert (run.source.board, run.source.rate, run.source.unit) == (board, rate, "mV")
    assert len(run.samples) > 5 * rate
    assert np.ptp(run.samples - millivolts[-len(run.samples) :]) < 0.03
    low, high = run.source.channels[0].rails
    assert low < run.samples.min() < run.samples.max() < high


@pytest.mark.parametrize(
    ("layout", "others"), [("<4h", (-300, 71, 15)), ("<4hx", (250, 0, 71)), ("<hiB", (9000, 0))]
)
def test_all_zero_frames_are_lead_off(layout, others):
    def play(sketch):
        return sketch.loop(lambda x, n: open_view(layout, x, *others), counts(3, 125, 0, 40), 125)

    run = Run(
        play(
            play(Sketch(9600 * 6)).repeat(open_view(layout, *[0] * (1 + len(others))), 5, 1 / 125)
        ).link()
    )
    (span,) = spans(np.isnan(run.samples), 125)
    assert np.diff(span) == pytest.approx(5, abs=0.03)
    assert len(run.withheld(LEAD_OFF)) >= 5


@pytest.mark.parametrize(
    ("name", "channels", "rate"),
    [("NPG-LITE", 3, 500), ("NPG-LITE", 4, 500), ("UNO-R4", 8, 500), ("UNO-R3", 1, 250)],
)
def test_a_chords_board_has_as_many_channels_as_its_frames(name, channels, rate):
    def frame(x, n):
        return b"\xc7\x7c" + struct.pack(f">B{channels}HB", n % 256, *[7] * (channels - 1), x, 1)

    values = counts(3, rate, 400, 300)
    sketch = Sketch(230400).wait_for(b"WHORU\n").wait(1.4).send(name + "\r\n")
    sketch.wait_for(b"START\n").wait(0.4).loop(frame, values, rate)
    assert_reads(Run(sketch.link(), channels=[channels]), values, rate)


FORMS = [
    PLAIN,
    "ECG Value: {x}\r\n",
    "Signal={x}\n",
    "{ms},{x}\r\n",
    "71.00,{x},0.40\r\n",
    "LO+: 0 LO-: 0\r\nValue: {x}\r\n",
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_any_mix_of_these_habits_keeps_every_beat_interval(seed):
    random = np.random.RandomState(seed)
    form, (line, period) = (each[random.randint(len(each))] for each in (FORMS, LEAD_OFF_LINES[:7]))
    rate, baud = random.choice([90, 100, 190, 333]), random.choice([115200, 230400])
    sketch = Sketch().send(ESP32_BOOT).begin(baud).repeat(".", random.choice([0, 9]), 0.3)
    sketch.send("\r\nReady\r\n").repeat(line, random.choice([0, 0, 1, 9]), period)
    values, off = counts(9, rate), max(random.choice([0.4, 3]), 3 * period)
    sketch.loop(form, values, rate).repeat(line, off, period).loop(form, values, rate)
    run = Run(sketch.link())
    start, end = spans(np.isnan(run.samples), run.source.rate)[-1]
    assert end - start == pytest.approx(off, abs=0.2)
    expected = beat_intervals(values, rate)
    for part in np.split(run.samples, [round(end * run.source.rate)]):
        intervals = beat_intervals(part, run.source.rate)
        assert len(intervals) >= len(expected) - 4
        assert intervals == pytest.approx(expected[-len(intervals) :], abs=0.025)
    assert not run.gaps
