"""Read the training records of each public set, and put its labels in our terms."""

import re
from fractions import Fraction
from pathlib import Path
from typing import Callable, Dict, List, Optional, Sequence, Set, Tuple

import numpy as np
from scipy.signal import resample_poly

from edge.errors import EdgeError
from edge.sources.files.annotations import DS2, read_annotations
from edge.sources.files.labelled import LabelledRecord
from edge.sources.files.opening import read_whole
from edge.sources.files.wfdb_package import read_annotation_file, read_record
from edge.training.trunk.ectopy import with_ectopic_beats
from edge.training.trunk.labels import ANY_BEAT, LONGEST_PAUSE, TIMELY_BEAT, USUAL_BEAT, Rhythm
from edge.training.trunk.plain_beats import plain_beats, qrs_band, qrs_envelope
from edge.training.trunk.strips import CELL_RATE, RATE, Strip, beats_at, cells_of, uniform_strip
from edge.training.trunk.tachycardia import with_tachycardia_sorted

_MITDB_TEST = {*DS2.split(), "104", "217"}
_VALIDATION_EVERY = 8  # patients
_PREMATURE = 0.87  # of the intervals on either side
_MISLABELLED = ("852", "890")  # of `svdb`: wide early beats as N, and usual ones as V
_BRIEF_SPELLS, _BRIEF = ("p12", "p14", "p22", "p24", "p26"), 15  # of `afpdb`, and their seconds
_ALARM_SECONDS = 14  # before a bedside monitor's alarm, within which its cause lies

_CINC_LABELS = {
    "normal": (Rhythm.NORMAL, "N"),
    "af": (Rhythm.AF, "N"),
    "other": (Rhythm.CINC_OTHER, USUAL_BEAT),
}
ANNOTATED_RHYTHMS = {
    **dict.fromkeys(("N", "NSR", "SBR", "PREX", "B", "T", "AB"), Rhythm.SINUS),
    **dict.fromkeys(("VF", "VFIB", "VFL"), Rhythm.VF),
    **dict.fromkeys(("P", "PM"), Rhythm.PACED),
    **dict.fromkeys(("NOD", "IVR", "VER"), Rhythm.CINC_OTHER),
    "AFIB": Rhythm.AF,
    "AFL": Rhythm.FLUTTER,
    "SVTA": Rhythm.SVT,
    "VT": Rhythm.VT,
    "BII": Rhythm.BLOCK_2,
    "ASYS": Rhythm.NO_BEATS,
}

# Chapman's SNOMED codes, PTB-XL's statements and LUDB's phrases. The first that is present holds.
_DIAGNOSED_RHYTHMS = (
    (Rhythm.PACED, {"PACE", "10370003", "ventricular pacing"}),
    (Rhythm.AF, {"164889003", "AFIB", "atrial fibrillation"}),
    (Rhythm.FLUTTER, {"164890007", "AFLT", "atrial flutter"}),
    (Rhythm.BLOCK_3, {"27885002", "3AVB", "iii degree av-block"}),
    (Rhythm.BLOCK_2, {"195042002", "54016002", "28189009", "2AVB"}),
    (Rhythm.SVT, {"426761007", "713422000", "233896004", "233897008", "SVTAC", "PSVT"}),
    (Rhythm.NOT_AF, {"233917008", "251180001"}),
    (Rhythm.SINUS, {"426177001", "426783006", "427084000", "427393009", "rhythm: sinus"}),
    (Rhythm.SINUS, {"SR", "SBRAD", "STACH", "SARRH"}),
)
_ATRIAL_ECTOPY = {"284470004", "251173003", "251164006", "PAC", "SVARR", "atrial extrasystole"}
_BUNDLE_BLOCK = {"59118001", "713427006", "164909002", "CLBBB", "CRBBB", "# complete"}
_UNCLEAR_BUNDLE = {"698252002", "IVCD", "ILBBB", "WPW", "conduction delay", "incomplete left"}
_UNCLEAR_BUNDLE |= {"713426002", "251120003", "IRBBB", "incomplete right"}


def training_records(folder: Path) -> Tuple[List[Path], List[Path]]:
    """The records outside a set's test split: those to fit, and those of validation patients."""
    listing = folder / "TEST"
    held_out = set(listing.read_text("utf-8").split()) if listing.is_file() else set()
    if folder.name == "mitdb":
        held_out |= _MITDB_TEST
    if folder.name == "ptbxl":  # the other cuts of PTB-XL hold some of its records, unfiltered
        others = folder.parent.glob("ptbxl-*/*.hea")
        held_out |= {f"p{int(re.sub('[^0-9]', '', path.stem) or 0):05}" for path in others}
    names = [path.stem for path in sorted(folder.glob("*.hea")) if path.stem not in held_out]
    # afpdb has two records of each person.
    people = [n // 2 if folder.name == "afpdb" else n for n in range(len(names))]
    is_kept = [len(names) >= _VALIDATION_EVERY and n % _VALIDATION_EVERY == 0 for n in people]
    return (
        [folder / name for name, kept in zip(names, is_kept) if not kept],
        [folder / name for name, kept in zip(names, is_kept) if kept],
    )


def cinc2017_strip(record: LabelledRecord, rate: Optional[float] = None) -> Strip:
    """A record with one label."""
    samples, own_rate = read_whole(record.path, rate)
    if np.isfinite(samples).sum() < 2 * own_rate:
        raise EdgeError(f"{record.path} has under 2 s of signal. Take it out of REFERENCE.csv.")
    leads = at_our_rate(samples[None], own_rate)
    if record.label == "noisy":
        return uniform_strip(leads, Rhythm.NOISY)
    rhythm, label = _CINC_LABELS[record.label]
    bundle_block = 0 if record.label == "normal" else np.nan
    return _with_plain_beats(uniform_strip(leads, rhythm), label, bundle_block)


def _read(record: Path) -> Tuple[np.ndarray, List[str], List[str]]:
    """A WFDB record's leads, their names, and its comments."""
    try:
        read = read_record(record)
    except Exception as error:  # wfdb reports a bad file with any exception
        raise EdgeError(f"{record} cannot be read ({error!s:.80}). Copy it again.") from error
    is_ecg = [unit.lower() == "mv" or record.parent.name == "ptbxl" for unit in read.units]
    names = [name for name, kept in zip(read.sig_name, is_ecg) if kept]
    return at_our_rate(read.p_signal.T[is_ecg], read.fs), names, read.comments


def at_our_rate(leads: np.ndarray, rate: float) -> np.ndarray:
    """Leads by samples, resampled to the rate that the trunk reads."""
    filled = np.zeros(leads.shape)
    for lead, samples in zip(filled, leads):
        known = np.flatnonzero(np.isfinite(samples))
        if len(known):
            lead[:] = np.interp(np.arange(len(lead)), known, samples[known])
    ratio = Fraction(RATE / rate).limit_denominator(1000)
    filled -= np.median(filled, axis=1, keepdims=True)
    return resample_poly(filled, *ratio.as_integer_ratio(), axis=1, padtype="edge").astype("f4")


def _with_plain_beats(strip: Strip, label: str, bundle_block: float = np.nan) -> Strip:
    times, known = plain_beats(strip.leads)
    plain = strip._replace(beats=beats_at(times, label, bundle_block), beats_known=known)
    return plain if Rhythm.NORMAL in strip.rhythms else with_ectopic_beats(plain)


def _holter(record: Path) -> Strip:
    """A record of `mitdb` or `svdb`, with every beat annotated."""
    notes, has_rhythms = read_annotations(record), record.parent.name == "mitdb"
    strip = uniform_strip(_read(record)[0], Rhythm.SUPRAVENTRICULAR, has_no_beats=True)
    for start, end, name in notes.rhythms if has_rhythms else ():
        strip.rhythms[cells_of(start, end)] = ANNOTATED_RHYTHMS.get(name, Rhythm.NOT_VF)
    strip.beats_known[strip.rhythms == Rhythm.VF] = False  # flutter waves are not marked as beats
    labels = np.where(np.isin(notes.symbols, list("Q?f")), ANY_BEAT, notes.labels)
    if not has_rhythms:  # `svdb` leaves many a premature beat as N, and some that are ventricular
        intervals = np.diff(notes.beats, prepend=-np.inf, append=np.inf)
        around = np.minimum(np.roll(intervals, 1)[:-1], intervals[1:])
        is_doubted = (intervals[:-1] < _PREMATURE * around) & (labels == "N")
        labels = np.where(is_doubted | (record.name in _MISLABELLED), ANY_BEAT, labels)
    bundle_block = np.select(
        [np.isin(notes.symbols, list("LRB")), (notes.symbols == "N") & has_rhythms], [1, 0], np.nan
    )
    return strip._replace(beats=beats_at(notes.beats, labels, bundle_block))


def _vfdb(record: Path) -> Strip:
    """It names only ventricular rhythms with care."""
    strip, beats = uniform_strip(_read(record)[0], Rhythm.NOT_VF), [beats_at([])]
    rhythm, episodes = Rhythm.NOT_VF, read_annotations(record).rhythms
    for start, end, name in episodes:
        may_hide_vf = name == "NOISE" and rhythm in (Rhythm.VF, Rhythm.VT)
        rhythm = ANNOTATED_RHYTHMS.get(name, Rhythm.NOT_VF)
        if rhythm in (Rhythm.SINUS, Rhythm.AF):
            rhythm = Rhythm.NOT_VENTRICULAR
        cells = cells_of(start, end)
        strip.rhythms[cells] = Rhythm.UNKNOWN if may_hide_vf else rhythm
        strip.beats_known[cells] = name in ("VF", "VFIB")
        if rhythm not in (Rhythm.VF, Rhythm.NO_BEATS) and name != "NOISE":
            first, last = (cell * RATE // CELL_RATE for cell in (cells.start, cells.stop))
            times, known = plain_beats(strip.leads[:, first:last])
            strip.beats_known[cells] = known
            label = {Rhythm.VT: "V", Rhythm.PACED: "Q"}.get(rhythm, ANY_BEAT)
            beats.append(beats_at(times + first / RATE, label))
    strip = strip._replace(beats=np.concatenate(beats))
    for start, end, name in episodes:
        if name == "VT":
            strip = with_tachycardia_sorted(strip, start, end)
    return strip


def _afpdb(record: Path) -> Strip:
    strip = _with_plain_beats(uniform_strip(_read(record)[0], Rhythm.NOT_AF), USUAL_BEAT)
    for start, end, name in read_annotations(record).rhythms:
        if name == "AFIB":  # it truly begins up to 6 s after its mark
            strip.rhythms[cells_of(start, end)] = Rhythm.AF_SPELL
            strip.rhythms[cells_of(start, start + 6)] = Rhythm.NOT_VENTRICULAR
            if record.name in _BRIEF_SPELLS:
                strip.rhythms[cells_of(start + _BRIEF, end)] = Rhythm.SUPRAVENTRICULAR
    # Many a marked spell ends early, and then the beats keep time again.
    times, is_timely = strip.beats["t"], strip.beats["label"] == TIMELY_BEAT
    for first in np.flatnonzero(np.convolve(is_timely, np.ones(12), "valid") >= 11):
        rhythms = strip.rhythms[cells_of(times[first], times[first + 11])]
        rhythms[rhythms == Rhythm.AF_SPELL] = Rhythm.SUPRAVENTRICULAR
    return strip


def _aftdb(record: Path) -> Strip:
    return _with_plain_beats(uniform_strip(_read(record)[0], Rhythm.AF), "N")


def _cinc2015(record: Path) -> Strip:
    """Only the alarm at the end is labelled."""
    leads, _, comments = _read(record)
    alarm, is_true = comments[0].strip(), comments[1].strip().startswith("True")
    strip = uniform_strip(leads, Rhythm.NOT_VF)
    is_ventricular = alarm.startswith("Ventricular")
    last = cells_of(strip.seconds - _ALARM_SECONDS, np.inf)
    if is_ventricular and is_true:
        run = _run_of_strange_beats(leads) if alarm.endswith("Tachycardia") else None
        strip.rhythms[:] = Rhythm.NOT_VF if run else Rhythm.UNKNOWN
        strip.rhythms[cells_of(*run) if run else last] = Rhythm.VT if run else Rhythm.VT_SOMEWHERE
        return strip
    if alarm == "Asystole" and is_true:
        return _with_standstill(strip)
    strip.rhythms[last] = Rhythm.NOT_VENTRICULAR
    marked = _with_plain_beats(strip, USUAL_BEAT)
    is_fast = (marked.beats["t"] > strip.seconds - _ALARM_SECONDS).sum() > 1.5 * _ALARM_SECONDS
    return strip if alarm == "Bradycardia" and is_true and is_fast else marked  # those are P waves


def _with_standstill(strip: Strip) -> Strip:
    """The late stretches in which nothing comes near the height of the earlier beats."""
    envelope, first = qrs_envelope(qrs_band(strip.leads)), -_ALARM_SECONDS * RATE
    height = np.median([part.max() for part in np.array_split(envelope[: 2 * first], 20)])
    loud = strip.seconds + (first + np.flatnonzero(envelope[first:] > height / 5)) / RATE
    for start, end in zip(loud, [*loud[1:], strip.seconds]):
        if end - start > 1.5 * LONGEST_PAUSE:
            strip.beats_known[cells_of(start + 0.3, end - 0.2)] = True
            strip.rhythms[cells_of(start, end)] = Rhythm.PAUSE
            strip.rhythms[cells_of(start + LONGEST_PAUSE, end)] = Rhythm.STANDSTILL
    return strip


def _run_of_strange_beats(leads: np.ndarray) -> Optional[Tuple[float, float]]:
    """The one stretch before a true alarm with room for VT and none of the usual beats."""
    times, end = plain_beats(leads)[0], leads.shape[1] / RATE
    before, late = times[times < end - 2 * _ALARM_SECONDS], times[times > end - _ALARM_SECONDS]
    if len(before) < 10 or len(late) < 4:
        return None
    usual = np.median(np.diff(before))
    gaps = [(a, b) for a, b in zip(late, [*late[1:], end + 0.4]) if b - a > max(2.1, 2.4 * usual)]
    if len(gaps) != 1 or np.median(np.diff(late)) < 0.8 * usual:
        return None
    return gaps[0][0] + 0.35, gaps[0][1] - 0.55


def _diagnosed(record: Path) -> Strip:
    """Ten seconds of `chapman`, PTB-XL or `ludb`, with the diagnoses in the header."""
    leads, names, comments = _read(record)
    text = "".join(f"# {comment.strip()}\n" for comment in comments)
    codes = set(re.split(r"[\s,:]+", text))

    def has(diagnoses: Set[str]) -> bool:
        return any(x in text.lower() if " " in x else x in codes for x in diagnoses)

    rhythm = next((x for x, given in _DIAGNOSED_RHYTHMS if has(given)), Rhythm.SUPRAVENTRICULAR)
    label = "N" if rhythm in (Rhythm.SINUS, Rhythm.AF, Rhythm.FLUTTER) else USUAL_BEAT
    if rhythm == Rhythm.PACED:
        label = "Q"
    elif rhythm == Rhythm.SINUS and has(_ATRIAL_ECTOPY):
        rhythm, label = Rhythm.SINUS_OTHER, USUAL_BEAT
    is_unclear = has(_UNCLEAR_BUNDLE) or rhythm == Rhythm.PACED
    bundle_block = 1 if has(_BUNDLE_BLOCK) else np.nan if is_unclear else 0
    strip = _with_plain_beats(uniform_strip(leads, rhythm), label, bundle_block)
    if record.parent.name != "ludb":
        return strip
    waves = [_wave_marks(record, name.lower(), leads.shape[1]) for name in names]
    return strip._replace(waves=np.array(waves))


def _cinc2011(record: Path) -> Strip:
    """Of people at rest. Any lead may be loose, so the beats of one say nothing of another."""
    leads = _read(record)[0]
    is_live = np.ptp(leads, axis=1) > 0
    return uniform_strip(leads[is_live] if is_live.any() else leads, Rhythm.NOT_VENTRICULAR)


def _ptbxl(record: Path) -> Strip:
    """Filtered, with no unit, and with no word on the rhythm. It adds people."""
    return _with_plain_beats(uniform_strip(_read(record)[0], Rhythm.SUPRAVENTRICULAR), USUAL_BEAT)


def _qtdb(record: Path) -> Strip:
    """One set of wave marks serves both leads."""
    leads = _read(record)[0]
    waves = _wave_marks(record, "waves", leads.shape[1])
    strip = _with_plain_beats(uniform_strip(leads, Rhythm.SUPRAVENTRICULAR), USUAL_BEAT)
    return strip._replace(waves=np.broadcast_to(waves, (len(leads), *waves.shape)))


def _wave_marks(record: Path, extension: str, samples: int) -> np.ndarray:
    """No mark does not mean no wave, so only the time among close marks is known."""
    notes = read_annotation_file(record, extension)
    at: Sequence[int] = np.round(notes.sample * RATE / notes.fs).astype(int).tolist()
    symbols, marks = ["", *notes.symbol, ""], np.full((3, samples), np.nan, np.float16)
    waves = [
        ("pNt".index(peak), at[n - 1] if symbols[n] == "(" else None, at[n], at[n + 1])
        for n, peak in enumerate(notes.symbol)
        if peak in "pNt" and symbols[n + 2] == ")"
    ]
    last_wave, last_end = 2, -samples
    for wave, start, peak, end in waves:
        first = peak if start is None else start
        is_next = wave > last_wave and first - last_end < RATE // 2
        is_next_beat = last_wave == 2 and first - last_end < 0.6 * RATE
        marks[:, last_end if is_next or is_next_beat else max(first - 8, 0) : end + 8] = 0
        if start is None:
            marks[wave, max(last_end, peak - RATE // 4) : peak] = np.nan
        marks[wave, first:end] = 1
        last_wave, last_end = wave, end
    return marks


READERS: Dict[str, Callable[[Path], Strip]] = {
    "mitdb": _holter,
    "svdb": _holter,
    "vfdb": _vfdb,
    "afpdb": _afpdb,
    "aftdb": _aftdb,
    "cinc2015": _cinc2015,
    "chapman": _diagnosed,
    "ptbxl-raw": _diagnosed,
    "ptbxl-100": _diagnosed,
    "ptbxl": _ptbxl,
    "cinc2011": _cinc2011,
    "ludb": _diagnosed,
    "qtdb": _qtdb,
}
