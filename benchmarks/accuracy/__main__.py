"""Make docs/accuracy.md: python -m benchmarks.accuracy DATA

DATA holds PhysioNet's cinc2017, mitdb, cudb and nstdb. It takes about five minutes.
"""

import json
from contextlib import closing
from pathlib import Path
from typing import Any, Dict

import click
import numpy as np

from benchmarks.accuracy.episodes import score_arrests, score_holters
from benchmarks.accuracy.page import PAGE, page_text
from benchmarks.accuracy.records import score_records
from benchmarks.accuracy.simulated import score_changes, score_no_ecg, score_spells
from benchmarks.saving import RESULTS, save_result
from edge.atomic import write_atomically
from edge.cli.progress import StageProgress
from edge.models.store import DEFAULT_MODEL, fingerprint
from edge.pipeline.analyser import Analyser
from edge.sources.files.annotations import annotated_records
from edge.sources.files.labelled import labelled_records
from edge.sources.files.opening import read_whole
from edge.tasks.registry import load_model

RESULT = RESULTS / "accuracy.json"
_NOISES = {"em": "electrode motion", "ma": "muscle", "bw": "baseline wander"}
_FIRST_SEED = 7_000_000  # far from those that the gate was developed on


def measure(data: Path, analyser: Analyser, progress: StageProgress) -> Dict[str, Any]:
    """Every figure of the page."""
    noises = {
        f"recorded {kind}": [
            np.array_split(read_whole(data / "nstdb" / name, lead=lead)[0], 2)[1] for lead in "12"
        ]
        for name, kind in _NOISES.items()
    }
    records = progress.track("CinC 2017", labelled_records(data / "cinc2017", "test"))
    holters = progress.track("MIT-BIH", annotated_records(data / "mitdb", "test"))
    arrests = progress.track("cudb", annotated_records(data / "cudb", "all"))
    return {
        "model": analyser.model.name,
        "fingerprint": fingerprint(analyser.model),
        "backend": analyser.backend.name,
        "cinc": score_records(analyser, records, [x for each in noises.values() for x in each]),
        "mitdb": score_holters(analyser, holters),
        "cudb": score_arrests(analyser, arrests),
        "no_ecg": score_no_ecg(analyser, noises, _FIRST_SEED),
        "change": score_changes(analyser, _FIRST_SEED, into_af=True),
        "change_back": score_changes(analyser, _FIRST_SEED, into_af=False),
        "spells": score_spells(analyser, _FIRST_SEED),
    }


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, path_type=Path))
def main(data: Path) -> None:
    """Measure, save and write the page."""
    with closing(Analyser(load_model(DEFAULT_MODEL))) as analyser, StageProgress() as progress:
        save_result(RESULT, measure(data, analyser, progress))
    write_atomically(PAGE, page_text(json.loads(RESULT.read_text())).encode("utf-8"))
    print(f"Wrote {PAGE}.")


if __name__ == "__main__":
    main()
