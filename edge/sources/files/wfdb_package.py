"""Every read through the `wfdb` package.

Its `rdrecord` and `rdann` are deprecated from version 7, and a Jetson's 3.4 or 4 has no others.
"""

import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any, List, Optional

import numpy as np


@lru_cache(maxsize=1)
def _package() -> Any:
    # It is slow to import, and on Python 3.6 it warns about its own source and build.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import wfdb
    return wfdb


def _has_new_calls() -> bool:
    return int(_package().__version__.split(".")[0]) >= 7


def read_record(
    record: Path, start: int = 0, stop: Optional[int] = None, smooth: bool = True
) -> Any:
    """The `wfdb.Record` of these frames, in physical units.

    With `smooth` its samples are in `p_signal`, one a frame. Without, all are in `e_p_signal`.
    """
    name = str(record.absolute())
    if not _has_new_calls():
        return _package().rdrecord(name, start, stop, smooth_frames=smooth)
    layout = "uniform" if smooth else "expanded"
    return _package().read_record(name, layout=layout, start=start, stop=stop).to_legacy_record()


def read_counts(
    record: Path, channels: List[int], frames: range, is_uniform: bool
) -> List[np.ndarray]:
    """All stored samples of these channels in these frames, with the codes for missing ones.

    `is_uniform` says that each of them has one sample a frame.
    """
    name, start, stop = str(record.absolute()), frames.start, frames.stop
    if not _has_new_calls():
        if is_uniform:
            return list(_package().rdrecord(name, start, stop, channels, False).d_signal.T)
        # Version 3.4 fails on some of the channels of such a record.
        found = _package().rdrecord(name, start, stop, None, False, smooth_frames=False)
        return [found.e_d_signal[each] for each in channels]
    found = _package().read_record(
        name, layout="expanded", start=start, stop=stop, channels=channels, kind="digital"
    )
    return [np.ma.getdata(each) for each in found.signals.values]


def read_annotation_file(record: Path, annotator: str) -> Any:
    """The `wfdb.Annotation` in RECORD.ANNOTATOR."""
    name = str(record.absolute())
    if not _has_new_calls():
        return _package().rdann(name, annotator)
    return _package().read_annotations(f"{name}.{annotator}", annotator=annotator)
