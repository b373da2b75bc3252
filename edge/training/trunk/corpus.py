"""Everything that the trunk learns from, read once and held in memory."""

from pathlib import Path
from typing import Callable, Dict, Iterable, List, NamedTuple, Sequence

import numpy as np

from edge.errors import EdgeError
from edge.sources.files.opening import read_whole
from edge.training.trunk.datasets import READERS, training_records
from edge.training.trunk.labels import Rhythm
from edge.training.trunk.strips import Strip
from edge.training.trunk.templates import (
    Library,
    atrial_activity,
    single_beats,
    usual_beats,
    ventricular_activity,
)
from edge.training.trunk.timings import RecordedTiming, read_timings

NEEDED_SETS = ("mitdb", "vfdb", "nstdb")  # each of the others is used if it is there


class Mistakes(NamedTuple):
    """The instants at which a trunk was wrong about one lead, or a sum of leads."""

    source: str
    record: int
    gains: Dict[int, float]  # by lead
    times: np.ndarray


class Corpus(NamedTuple):
    """The records to fit."""

    strips: Dict[str, List[Strip]]  # by set
    timings: Sequence[RecordedTiming]
    noise: Sequence[np.ndarray]
    mistakes: Sequence[Mistakes] = ()


def sets_in(root: Path) -> List[str]:
    """The public sets that lie in a folder."""
    return [name for name in (*READERS, "nstdb", "timing") if (root / name).is_dir()]


def read_corpus(
    root: Path, cinc2017: List[Strip], track: Callable[[Sequence[Path], str], Iterable[Path]]
) -> Corpus:
    """Read the sets under `root`. `track` shows the progress."""
    strips = {"cinc2017": cinc2017}
    for name, read in READERS.items():
        strips[name] = [read(each) for each in track(training_records(root / name)[0], name)]
    if not any(Rhythm.VF in strip.rhythms for strip in strips["vfdb"]):
        raise _lack_of("VF", "vfdb")
    noises = [read_whole(root / "nstdb" / x, lead=n)[0] for x in ("bw", "em", "ma") for n in "12"]
    # The second half of each noise is kept for tests.
    return Corpus(strips, read_timings(root / "timing"), [x[: len(x) // 2] for x in noises])


def library_of(corpus: Corpus) -> Library:
    """The waves that can be cut out of its records."""
    strips = corpus.strips
    holters, short = strips["mitdb"] + strips["svdb"], strips["chapman"] + strips["ptbxl-raw"]
    short += strips["ptbxl-100"]
    others = holters + short + strips["afpdb"] + strips["cinc2017"][::4]
    in_af = [x for x in short + strips["aftdb"] if x.rhythms[0] == Rhythm.AF]
    marked = [
        x for strip in strips["ludb"] + strips["qtdb"] for x in usual_beats(strip) if x.p_wave
    ]
    unmarked = [x for strip in others for x in usual_beats(strip)]
    ventricular = [x for strip in holters for x in single_beats(strip, "V", 20)]
    for strip in short + strips["afpdb"] + strips["cinc2015"] + strips["qtdb"] + strips["cinc2017"]:
        ventricular += single_beats(strip, "V", 4)
    for what, waves in (("slow sinus rhythm", unmarked), ("ventricular beats", ventricular)):
        if not waves:
            raise _lack_of(what, "mitdb")
    return Library(
        marked or unmarked,
        unmarked,
        [x for x in marked + unmarked if x.bundle_block == 1],
        ventricular,
        [x for strip in holters + short + strips["ludb"] for x in single_beats(strip, "Q", 3)],
        [x for strip in in_af for x in atrial_activity(strip)],
        [x for strip in strips["vfdb"] + holters for x in ventricular_activity(strip)],
    )


def _lack_of(what: str, folder: str) -> EdgeError:
    return EdgeError(
        f"The rhythm recipe found no {what} to train on in {folder}. Put all of PhysioNet's "
        f"{folder} there, or use --recipe robust."
    )
