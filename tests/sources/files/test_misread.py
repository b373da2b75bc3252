"""Kinds of files that are easily misread in silence, each in three forms or more."""

import json
import os
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from edge.errors import EdgeError
from edge.sources.files.folders import recordings_in
from tests.commands import invoke
from tests.signals import write_wfdb
from tests.sources.files import writers as w
from tests.sources.files.reading import edf, npy, read, table, times
from tests.sources.other_signals import heartbeats, other_signals

ECG = np.round(200 * heartbeats(250, 12, 67)).astype(int)
N = len(ECG)
OTHER = np.roll(ECG, 2) // -2  # another lead of the same heart
PULSE = np.round(900 * other_signals(250, 12)["pulse wave"]).astype(int)
T = times(250, count=N)
THIRDS = np.split(ECG, 3)


def row(values, delimiter=","):
    return delimiter.join(map(str, values))


def edf_named(label, unit="", counts=PULSE):
    data = bytearray(edf(counts))
    data[256:272], data[352:360] = label.encode().ljust(16), unit.encode().ljust(8)
    return bytes(data)


NO_ECG = {
    "a bare column under its name": lambda: table("PPG", PULSE),
    "a unit in a row of its own": lambda: table("time,Channel 1\ns,mmHg", T, PULSE),
    "a pulse oximeter's two colours": lambda: table("t,red,ir", T, PULSE, PULSE + 9),
    "an EDF whose unit tells": lambda: edf_named("P1", "mmHg"),
    "an EDF of airflow": lambda: edf_named("Nasal Flow"),
    "a MATLAB variable": lambda: w.mat({"abp": PULSE, "fs": 250}),
    "BIOPAC": lambda: w.acq({"PPG100C": PULSE}, 250),
    "JSON": lambda: json.dumps({"fs": 250, "pleth": PULSE.tolist()}),
}


@pytest.mark.parametrize("kind", NO_ECG)
def test_a_file_with_no_ecg_is_refused_unless_a_lead_is_named(saved, kind):
    path = saved(NO_ECG[kind]())
    with pytest.raises(EdgeError, match=r"no ECG.*--lead one of") as refusal:
        read(path, rate=250)
    choice = str(refusal.value).partition("one of: ")[2].split(",")[0].split(" (")[0].strip("'.")
    assert np.corrcoef(read(path, rate=250, lead=choice).samples, PULSE)[0, 1] > 0.999


def test_so_is_a_wfdb_record(tmp_path):
    with pytest.raises(EdgeError, match="no ECG"):
        read(write_wfdb(tmp_path, "a", 250, {"ART": PULSE / 200}))


def test_an_ecg_that_a_sketch_calls_heart_rate_is_read(saved):
    assert_array_equal(read(saved(table("t,heart_rate", T, ECG))).samples, ECG)


def fhir(parts, code="MDC_ECG_ELEC_POTL_I"):
    components = [
        {
            "code": {"coding": [{"display": code}]},
            "valueSampledData": {
                "origin": {"value": 0, "unit": "uV"},
                "period": 4,
                "factor": 5,
                "dimensions": 1,
                "data": row(part, " "),
            },
        }
        for part in parts
    ]
    return {"resourceType": "Observation", "component": components}


def cell(*arrays):
    made = np.empty(len(arrays), object)
    made[:] = arrays
    return made


def lab_chart(parts):
    ends = np.cumsum([len(part) for part in parts])
    blocks = {"datastart": ends - len(parts[0]) + 1, "dataend": ends, "samplerate": ends * 0 + 250}
    return w.mat({"data": np.hstack(parts) / 200, "titles": ["ECG"], **blocks})


PARTS = {
    "FHIR in a bundle": lambda: json.dumps({"entry": [{"resource": fhir(THIRDS)}]}, indent=2),
    "FHIR, short of the end": lambda: json.dumps(fhir(np.split(ECG, [1400, 2800]))),
    "DICOM of two leads": lambda: w.dicom(
        *(w.dicom_group({"I": -part, "II": part}, 250) for part in THIRDS)
    ),
    "DICOM whose offsets are all 0": lambda: w.dicom(
        *(w.dicom_group({"II": part}, 250, MultiplexGroupTimeOffset="0") for part in THIRDS)
    ),
    "aECG in 600 sets": lambda: w.aecg(
        *(
            w.aecg_set({"II": part}, 'value="4" unit="ms"', f"202401011200{number / 50:06.3f}")
            for number, part in enumerate(np.split(ECG, 600))
        )
    ),
    "JSON of segments": lambda: json.dumps(
        {"fs": 250, "segments": [{"ecg": (part / 200).tolist()} for part in THIRDS]}
    ),
    "a MATLAB cell": lambda: w.mat({"fs": 250, "ecg": cell(*(x / 200 for x in THIRDS))}),
    "sheets under one header": lambda: w.xlsx(
        **{f"Sheet{n}": [("t", "ecg"), *zip(T[1000 * n :], THIRDS[n] / 200)] for n in range(3)}
    ),
    "rows of one name": lambda: "fs=250\n" + "".join(f"II,{row(x / 200)}\n" for x in THIRDS),
}


def fhir_in(*origins):
    observation = fhir(THIRDS)
    for component, origin in zip(observation["component"], origins * 3):
        component["valueSampledData"]["origin"] = origin
    return json.dumps(observation)


@pytest.mark.parametrize("origin", [{"unit": "Micro-Volts"}, {"code": "uVv", "unit": "\u00b5V"}])
def test_a_unit_is_known_in_any_usual_spelling(saved, origin):
    result = read(saved(fhir_in(origin)))
    assert_array_equal(result.samples, ECG / 200)
    assert not result.told


def test_a_misspelt_unit_is_named(saved):
    for content in (fhir_in({"code": "uVv"}), edf_named("II", "uVv", ECG)):
        assert "'uVv' is not known" in read(saved(content)).told
    assert not read(saved(edf_named("II", "a.u.", ECG))).told
    with pytest.raises(EdgeError, match="'uVv'"):
        read(saved(fhir_in({"code": "uV"}, {"code": "uVv"})))


@pytest.mark.parametrize("kind", PARTS)
def test_parts_in_sequence_are_all_read(saved, kind):
    result = read(saved(PARTS[kind]()))
    assert_allclose(result.samples, ECG / 200, atol=1e-9)
    assert result.rate == 250


@pytest.mark.parametrize(
    "make",
    [
        lambda: lab_chart(THIRDS),
        lambda: "id,frequency,signal\n" + "".join(f'7,250,"{row(x / 200)}"\n' for x in THIRDS),
    ],
    ids=["LabChart", "Withings"],
)
def test_several_recordings_are_read_with_a_gap_between_them(saved, make):
    expected = np.insert(ECG / 200, np.repeat([1000, 2000], 250), np.nan)
    assert_allclose(read(saved(make())).samples, expected)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: npy(np.array(THIRDS)), "not of the same time"),
        (lambda: "".join(f"{row(part)}\n" for part in THIRDS), "not of the same time"),
        (
            lambda: w.dicom(w.dicom_group({"II": ECG}, 250), w.dicom_group({"II": ECG}, 500)),
            "250 and 500 Hz",
        ),
    ],
    ids=["matrix", "rows", "two rates"],
)
def test_parts_that_cannot_be_joined_are_refused(saved, make, words):
    with pytest.raises(EdgeError, match=words):
        read(saved(make()), rate=250)


def packets(size, form):
    starts = range(0, N, size)
    return "".join(form(4 * at + 7000, ECG[at : at + size].tolist()) + "\n" for at in starts)


def ragged():
    edges = np.cumsum(np.tile([20, 21, 19, 20, 20], 30))[:-1]
    return "".join(f"{4 * at},{row(x)}\n" for at, x in zip([0, *edges], np.split(ECG, edges)))


def movesense():
    bodies = []
    for at in range(0, N, 8):
        bodies.append({"ecg": {"Samples": ECG[at : at + 8].tolist(), "Timestamp": 4 * at}})
        bodies += [{"acc": {"Timestamp": 4 * at, "Array": [{"x": at % 7, "y": 0.1}]}}] * (at % 3)
    return json.dumps({"data": bodies}, indent=1)


PACKETS = {
    "a header and semicolons": lambda: (
        f"time_ms;{row([f's{n}' for n in range(10)], ';')}\n"
        + packets(10, lambda t, x: f"{t};{row(x, ';')}")
    ),
    "a list in a cell": lambda: "timestamp,ecg\n" + packets(12, lambda t, x: f'{t},"{x}"'),
    "Python's tuples": lambda: packets(75, lambda t, x: str(("ECG", t * 10**6, x))),
    "a counter, and the stamp last": lambda: packets(4, lambda t, x: f"{t // 16},{row(x)},{t}"),
    "two leads in turn": lambda: packets(
        6, lambda t, x: f"{t} {row([each for v in x for each in (v, 300 - v)], ' ')}"
    ),
    "a heart rate before them": lambda: packets(20, lambda t, x: f"{t},{70 + t % 7},{row(x)}"),
    "a text in JSON": lambda: packets(10, lambda t, x: json.dumps({"ts": t, "ecg": row(x)})),
    "sizes that vary": ragged,
    "JSON lines": lambda: packets(25, lambda t, x: json.dumps({"samples": x, "ts": t})),
    "Movesense's export, with movement": movesense,
}


@pytest.mark.parametrize("kind", PACKETS)
def test_packets_are_unpacked_and_their_stamps_give_the_rate(saved, kind):
    result = read(saved(PACKETS[kind]()))
    assert_array_equal(result.samples, ECG)
    assert result.rate == 250


@pytest.mark.parametrize("kind", ["a list in a cell", "JSON lines"])
def test_a_lost_packet_is_a_gap(saved, kind):
    lines = PACKETS[kind]().splitlines(keepends=True)
    samples = read(saved(lines[:50] + lines[51:])).samples
    assert np.isnan(samples).sum() in (12, 25)
    assert_array_equal(samples, np.where(np.isnan(samples), np.nan, ECG))


def test_packets_longer_than_any_table_is_wide(saved):
    wave = np.round(900 * np.sin(np.arange(6000) / 37)).astype(int)
    text = "".join(f"{at},{row(wave[at : at + 600])}\n" for at in range(0, 6000, 600))
    assert_array_equal(read(saved(text), rate=250).samples, wave)


def test_a_matrix_of_packets(saved):
    assert_array_equal(read(saved(npy(ECG.reshape(-1, 20))), rate=250).samples, ECG)


def long_rows(form, leads, is_sorted=False):
    rows = [(t, lead, values[at]) for at, t in enumerate(T) for lead, values in leads.items()]
    rows.sort(key=lambda each: is_sorted and list(leads).index(each[1]))
    return "".join(form.format(*each) + "\n" for each in rows)


LONG = {
    "one lead after the other": lambda: (
        "time,lead,value\n" + long_rows("{},{},{}", {"V1": OTHER, "II": ECG}, True)
    ),
    "no header, the lead first": lambda: long_rows("{1}\t{0}\t{2}", {"resp": PULSE, "ecg": ECG}),
    "numbered channels": lambda: "t;channel;mV\n" + long_rows("{};{};{}", {1: PULSE, 2: ECG}),
    "no names at all": lambda: long_rows("{},{},{}", {1: ECG, 2: PULSE}),
    "inputs one after the other": lambda: long_rows("{},{},{}", {"a": PULSE, "b": ECG}, True),
    "a status is no lead": lambda: table("t,ecg,lead", T, ECG, np.arange(N) // 2500),
    "nor one that changes early": lambda: table(
        "t,ecg,lead", T, ECG, ["off" if at % 700 < 90 else "on" for at in range(N)]
    ),
    "nor a counter": lambda: table("t,ecg,channel", T, ECG, np.arange(N) % 4),
    "another lead has lost rows": lambda: (
        "t,signal,value\n"
        + long_rows("{},{},{}", {"I": OTHER, "II": ECG}).replace(f"4.000,I,{OTHER[1000]}\n", "")
    ),
}


@pytest.mark.parametrize("kind", LONG)
def test_rows_of_time_lead_and_value(saved, kind):
    result = read(saved(LONG[kind]()))
    assert_array_equal(result.samples, ECG)
    assert result.rate == 250


def late_thousands(mark, form):
    """Counts that are all above 1,000 for the first 90,000 lines."""
    values = np.r_[np.tile(ECG, 30) + 2000, ECG + 900]
    cells = (f"{value:,}".replace(",", mark) for value in values.tolist())
    return values, "".join(form.format(at, cell) for at, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("mark", "form"),
    [(".", "{1}\n"), (",", "{0};{1}\n"), (",", '{0},"{1}"\n'), (".", "{0}\t{1}\n")],
)
def test_the_whole_file_settles_a_thousands_mark(saved, mark, form):
    values, text = late_thousands(mark, form)
    result = read(saved(text), rate=250)
    assert_array_equal(result.samples, values)
    assert not result.told


def test_a_pipe_that_shows_it_too_late_is_refused(tmp_path):
    os.mkfifo(str(tmp_path / "pipe"))
    text = late_thousands(".", "{1}\n")[1]
    writer = threading.Thread(target=(tmp_path / "pipe").write_text, args=(text,))
    writer.start()
    with pytest.raises(EdgeError, match="--decimal comma"):
        read(tmp_path / "pipe", rate=250)
    writer.join()


def twice(header, delimiter=None):
    rows = table("", range(N), ECG, delimiter=delimiter) if delimiter else table("", ECG)
    return header.format(250, 4) + rows + header.format(500, 2) + rows


HEX = [f"{value & 0xFFFF:04X}" for value in ECG]
NAMED_FAULTS = {
    "a second Fs": (lambda: twice("Fs={}\n"), "from 250 to 500 Hz"),
    "a second interval": (lambda: twice("# {1} ms per sample\nn\tecg\n", "\t"), "to 500 Hz"),
    "a second bare rate": (lambda: twice("% {}Hz\n"), "to 500 Hz"),
    "hexadecimal": (lambda: table("", HEX), "hexadecimal"),
    "with 0x": (lambda: table("t,ecg", T, [f"0x{each}" for each in HEX]), "hexadecimal"),
    "in lower case": (lambda: table("", T, [f"{x + 512:x}" for x in ECG]), "hexadecimal"),
    "an EDF header too long": (lambda: edf(ECG)[:500] + b"  " + edf(ECG)[500:], "514 bytes"),
    "an EDF header too short": (lambda: edf(ECG)[:500] + edf(ECG)[501:], "511 bytes"),
    "and one still being written": (
        lambda: edf(ECG, records=-1)[:500] + b" " + edf(ECG)[500:],
        "513 bytes",
    ),
    "bare floats": (lambda: (ECG / 200).astype("f4").tobytes(), "binary"),
    "bare counts": (lambda: ECG.astype("<i2").tobytes(), "binary"),
    "random bytes": (lambda: np.random.RandomState(0).bytes(200_000), "binary"),
    "zeros": (lambda: bytes(100_000), "binary"),
    "a picture": (lambda: b"\x89PNG\r\n\x1a\n" + bytes(99), "picture"),
    "a web page": (lambda: "<!DOCTYPE html>\n<html>404</html>", "web page"),
    "settings": (lambda: '{"fs": 250, "gain": 6}', "JSON with no array"),
}


@pytest.mark.parametrize("kind", NAMED_FAULTS)
def test_a_refusal_names_the_true_cause(saved, kind):
    make, words = NAMED_FAULTS[kind]
    with pytest.raises(EdgeError, match=words):
        read(saved(make()), rate=250)


def test_what_only_resembles_those_is_read(saved):
    again = "Fs=250\n" + table("", ECG) + "Fs=250\nRate: 72\n" + table("", ECG)
    assert_array_equal(read(saved(again)).samples, np.tile(ECG, 2))
    assert_array_equal(read(saved(table("t,value,crc", T, ECG, HEX))).samples, ECG)
    assert_array_equal(read(saved(edf(ECG) + b"\x07")).samples, ECG)


@pytest.mark.parametrize(("storage", "signals"), [("16", 1), ("212", 2), ("80", 3)])
def test_a_wrong_wfdb_checksum_is_told(tmp_path, storage, signals):
    data = np.random.RandomState(0).bytes(1200)
    (tmp_path / "a.dat").write_bytes(data)
    frames = 9600 // signals // {"16": 16, "212": 12, "80": 8}[storage]

    def read_with(checksum):
        lines = [f"a.dat {storage} 1 0 0 0 {checksum} 0 ECG"] * signals
        (tmp_path / "a.hea").write_text("\n".join([f"a {signals} 250 {frames}", *lines]))
        return read(tmp_path / "a")

    lowest = -(2 ** (9600 // signals // frames - 1))
    total = int(np.nan_to_num(read_with(0).samples, nan=lowest).sum())
    assert "checksum" not in read_with(total % 65536).told + read_with(total % -65536).told
    assert "checksum" in read_with(total % 65536 + 1).told


def test_the_content_tells_the_recordings_of_a_folder_and_the_rest_is_listed(tmp_path, saved):
    for name in ("RECORDS.txt", "license-1.csv", "putty.log", "no suffix"):
        saved("Fs=250\n" + table("", ECG), name)
    saved(edf(ECG), "night.rec")
    saved(table("", range(100, 400)), "RECORDS")
    saved(table("", range(300), np.arange(300) * 7 % 9), "REFERENCE.csv")
    saved('{"fs": 250}', "settings.json")
    skipped = []
    found = recordings_in(str(tmp_path), skipped.append)
    assert len(found) == 5
    assert skipped == [str(tmp_path / x) for x in ("RECORDS", "REFERENCE.csv", "settings.json")]
    assert "settings.json" in invoke("classify", tmp_path).output
