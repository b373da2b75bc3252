"""Write small files in the formats of clinics and labs. Each holds a patient's name."""

import base64
import binascii
import io
import struct
import sys
import zlib

import numpy as np
import pytest

PATIENT = "Erika Beispiel"
TWELVE = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
SCP_CODES = dict(zip(TWELVE, (1, 2, 61, 62, 63, 64, 3, 4, 5, 6, 7, 8)))

needs_current_python = pytest.mark.skipif(
    sys.version_info < (3, 10), reason="ecgdatakit needs Python 3.10"
)


def _int16(counts, order="<"):
    return np.asarray(counts).astype(f"{order}i2").tobytes()


def _base64(data):
    return base64.encodebytes(data).decode()


def dicom_group(leads, rate, microvolts=5, label="RHYTHM", scheme="SCPECG", **fields):
    from pydicom.dataset import Dataset

    def dataset(**values):
        made = Dataset()
        for key, value in values.items():
            setattr(made, key, value)
        return made

    def channel(lead):
        prefix = "2:" if scheme == "MDC" else "5.6.3-9-"
        code = f"{prefix}{SCP_CODES[lead]}" if lead in SCP_CODES else "99"
        return dataset(
            ChannelSourceSequence=[dataset(CodeValue=code, CodeMeaning=f"Ableitung {lead}")],
            ChannelSensitivity=str(microvolts),
            ChannelSensitivityUnitsSequence=[dataset(CodeValue="uV")],
        )

    table = np.transpose(list(leads.values()))
    padding = fields.pop("padding", None)
    group = dataset(
        WaveformOriginality="ORIGINAL" if label == "RHYTHM" else "DERIVED",
        MultiplexGroupLabel=label,
        NumberOfWaveformChannels=len(leads),
        NumberOfWaveformSamples=len(table),
        SamplingFrequency=str(rate),
        ChannelDefinitionSequence=[channel(lead) for lead in leads],
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        **fields,
    )
    group.add_new("WaveformData", "OW", _int16(table))
    if padding is not None:
        group.add_new("WaveformPaddingValue", "OW", _int16([padding]))
    return group


def dicom(*groups, syntax="1.2.840.10008.1.2.1"):
    import pydicom

    meta = pydicom.dataset.FileMetaDataset()
    meta.TransferSyntaxUID, meta.FileMetaInformationGroupLength = syntax, 0
    dataset = pydicom.dataset.FileDataset("", {}, file_meta=meta, preamble=b"\0" * 128)
    dataset.PatientName, dataset.WaveformSequence = PATIENT, list(groups)
    if pydicom.__version__.startswith("2."):
        dataset.is_little_endian, dataset.is_implicit_VR = True, syntax == "1.2.840.10008.1.2"
    file = io.BytesIO()
    dataset.save_as(file)
    return file.getvalue()


def aecg_set(leads, increment='value="0.002" unit="s"', head="20240101120000", scale="5 uV"):
    gain, unit = scale.split()
    sequences = [
        f'<code code="TIME_ABSOLUTE"/><value><head value="{head}"/><increment {increment}/></value>'
    ]
    sequences += [
        f'<code code="MDC_ECG_LEAD_{lead.upper()}"/><value><origin value="0" unit="{unit}"/>'
        f'<scale value="{gain}" unit="{unit}"/>'
        f"<digits>{' '.join(f'{count:.0f}' for count in counts)}</digits></value>"
        for lead, counts in leads.items()
    ]
    components = "".join(
        f"<component><sequence>{each}</sequence></component>" for each in sequences
    )
    return f"<component><sequenceSet>{components}</sequenceSet></component>"


def aecg(*sets, prologue='<?xml version="1.0"?>\n'):
    beat = f"<derivation><derivedSeries>{aecg_set({'II': [9] * 9})}</derivedSeries></derivation>"
    return (
        f'{prologue}<AnnotatedECG xmlns="urn:hl7-org:v3"><name>{PATIENT}</name><component><series>'
        f'<code code="RHYTHM"/>{beat}{"".join(sets)}</series></component></AnnotatedECG>'
    )


def muse(leads, base=500, exponent=0, microvolts="5", median_first=True):
    def waveform(kind, length):
        parts = (
            f"<LeadData><LeadAmplitudeUnitsPerBit>{microvolts}</LeadAmplitudeUnitsPerBit>"
            f"<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits><LeadID>{lead}</LeadID>"
            f"<LeadDataCRC32>{zlib.crc32(_int16(counts[:length]))}</LeadDataCRC32>"
            f"<WaveFormData>\n{_base64(_int16(counts[:length]))}</WaveFormData></LeadData>"
            for lead, counts in leads.items()
        )
        return (
            f"<Waveform><WaveformType>{kind}</WaveformType><SampleBase>{base}</SampleBase>"
            f"<SampleExponent>{exponent}</SampleExponent>{''.join(parts)}</Waveform>"
        )

    waveforms = [waveform("Median", 20), waveform("Rhythm", None)][:: 1 if median_first else -1]
    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n'
        f"<RestingECG><PatientLastName>{PATIENT} \u00e4</PatientLastName>{''.join(waveforms)}"
        "</RestingECG>"
    )


def philips(leads, rate=500, microvolts=5):
    length = len(next(iter(leads.values())))
    return (
        '<restingecgdata xmlns="http://www3.medical.philips.com"><documentinfo><documenttype>'
        "PhilipsECG</documenttype><documentversion>1.04</documentversion></documentinfo>"
        f"<dataacquisition><signalcharacteristics><samplingrate>{rate}</samplingrate>"
        f"<resolution>{microvolts}</resolution></signalcharacteristics></dataacquisition>"
        f"<patient><generalpatientdata><name><lastname>{PATIENT}</lastname></name>"
        '</generalpatientdata></patient><waveforms><parsedwaveforms dataencoding="Base64" '
        f'numberofleads="{len(leads)}" leadlabels="{" ".join(leads)}" samplespersecond="{rate}" '
        f'durationperchannel="{length * 1000 // rate}" resolution="{microvolts}" '
        'bitspersample="16">'
        f"{_base64(_int16(list(leads.values())))}</parsedwaveforms></waveforms></restingecgdata>"
    )


def scp(leads, rate=500, nanovolts=5000, differences=0):
    def with_checksum(data):
        return struct.pack("<H", binascii.crc_hqx(data, 0xFFFF)) + data

    def section(number, body, mark=b""):
        body += b"\0" * (len(body) % 2)
        return with_checksum(struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, mark) + body)

    rows = [np.r_[x[:1], np.diff(x)] if differences else x for x in leads.values()]
    bodies = {
        1: struct.pack("<BH", 0, len(PATIENT) + 1) + PATIENT.encode() + b"\0\xff\0\0",
        3: bytes([len(leads), 4 | len(leads) << 3])
        + b"".join(struct.pack("<IIB", 1, len(x), SCP_CODES[lead]) for lead, x in leads.items()),
        6: struct.pack("<HHBB", nanovolts, 10**6 // rate, differences, 0)
        + _int16([2 * len(row) for row in rows])
        + _int16(rows),
    }
    sections = {number: section(number, body) for number, body in bodies.items()}
    place = 7 + 16 + 10 * (len(sections) + 1)
    pointers = struct.pack("<HII", 0, place - 7, 7)
    for number, data in sections.items():
        pointers += struct.pack("<HII", number, len(data), place)
        place += len(data)
    data = section(0, pointers, b"SCPECG") + b"".join(sections.values())
    return with_checksum(struct.pack("<I", len(data) + 6) + data)


def ishne(leads, rate=200, nanovolts=5000, text=b"", counts_all_leads=False, dates=()):
    table = np.transpose(list(leads.values()))
    header = bytearray(522)
    size = table.size if counts_all_leads else len(table)
    struct.pack_into(
        "<4I2x40s", header, 10, len(text), size, 522, 522 + len(text), PATIENT.encode()
    )
    codes = [TWELVE.index(lead) + 5 if lead in TWELVE else 0 for lead in leads]
    struct.pack_into(f"<{len(leads) + 1}h", header, 156, len(leads), *codes)
    struct.pack_into(f"<{len(leads)}h", header, 206, *[nanovolts] * len(leads))
    struct.pack_into(f"<{len(dates)}h", header, 132, *dates)
    struct.pack_into("<h", header, 272, rate)
    header += text
    struct.pack_into("<8sH", header, 0, b"ISHNE1.0", binascii.crc_hqx(header[10:], 0xFFFF))
    return bytes(header) + _int16(table)


def atc(leads, rate=300, nanovolts=5000, format_last=False):
    def block(key, data):
        data = key + struct.pack("<I", len(data)) + data
        return data + struct.pack("<I", sum(data))

    blocks = [
        block(b"fmt ", struct.pack("<BHHBxx", 1, rate, nanovolts, 0)),
        block(b"info", PATIENT.encode().ljust(264, b"\0")),
        block(b"avg ", _int16([9] * 9)),
        *(block(b"ecg%c" % b" 23456789abc"[TWELVE.index(x)], _int16(leads[x])) for x in leads),
    ]
    return b"ALIVE\0\0\0\5\0\0\0" + b"".join(blocks[format_last:] + blocks[:format_last])


def acq(channels, rate=500):
    """As AcqKnowledge 3.7 for Windows saves it. A count is 0.005 mV."""
    header = bytearray(2976)
    struct.pack_into("<hiih4xd", header, 0, 0, 38, len(header), len(channels), 1000 / rate)
    for number, (name, counts) in enumerate(channels.items()):
        channel = bytearray(252)
        struct.pack_into("<ih40s", channel, 0, len(channel), number, name.encode())
        struct.pack_into("<20sidd", channel, 68, b"mV", len(counts), 0.005, 0)
        struct.pack_into("<h", channel, 250, 1)
        header += channel
    types = struct.pack("<hh", 4, 0) + struct.pack("<hh", 2, 2) * len(channels)
    journal = struct.pack("<ihi", 0x11223344, 1, len(PATIENT)) + PATIENT.encode()
    samples = _int16(np.transpose(list(channels.values())))
    return bytes(header) + types + samples + struct.pack("<ii", 0, 0) + journal


def xlsx(**sheets):
    import openpyxl

    workbook = openpyxl.Workbook(write_only=True)
    workbook.properties.creator = PATIENT
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


def mat(variables, **options):
    from scipy.io import savemat

    file = io.BytesIO()
    savemat(file, {"patient": PATIENT, **variables}, **options)
    return file.getvalue()
