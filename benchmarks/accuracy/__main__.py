"""Make docs/accuracy.md: python -m benchmarks.accuracy DATA

DATA holds the public sets of calibration/README.md. It takes about ten minutes. With --validation
it scores the validation patients instead, and only prints: make every choice on those.
"""

import json
from contextlib import closing
from pathlib import Path
from typing import Any, Callable, Dict, Iterable, Optional, Tuple

import click

from benchmarks.accuracy import holters, simulated, urgent
from benchmarks.accuracy.bedside import score_bedside_alarms
from benchmarks.accuracy.diagnoses import score_diagnoses, score_intervals
from benchmarks.accuracy.motion import score_motion
from benchmarks.accuracy.page import pages
from benchmarks.accuracy.patient_simulator import score_patient_simulator
from benchmarks.accuracy.records import score_records
from benchmarks.accuracy.splits import Split, default_leads, monitor_lead
from benchmarks.saving import RESULTS, save_result
from edge.atomic import write_atomically
from edge.cli.progress import StageProgress
from edge.models.store import DEFAULT_MODEL, fingerprint
from edge.pipeline.analyser import Analyser
from edge.tasks.registry import load_model

RESULT = RESULTS / "accuracy.json"


def tests(
    split: Split, analyser: Analyser, progress: StageProgress
) -> Dict[str, Callable[[], Any]]:
    """Each part of the page, by its key in the result."""
    noises, seed = split.noises(), split.first_seed

    def of(*sets: str) -> Iterable[Path]:
        return progress.track(
            sets[0] + " and others" * (len(sets) > 1),
            [x for name in sets for x in split.records(name)],
        )

    def cinc() -> Dict[str, Any]:
        leads = [lead for each in noises.values() for lead in each]
        return score_records(analyser, progress.track("cinc2017", split.cinc2017()), leads)

    return {
        "false_alarms": lambda: urgent.score_false_alarms(analyser, of(*urgent.ORDINARY_SETS)),
        "pauses": lambda: urgent.score_pauses(analyser, of("mitdb", "svdb"), noises["muscle"]),
        "patient_simulator": lambda: score_patient_simulator(analyser),
        "cinc": cinc,
        "diagnoses": lambda: score_diagnoses(analyser, of("chapman", "ptbxl-raw")),
        "intervals": lambda: score_intervals(analyser, of("ludb")),
        "mitdb": lambda: holters.score_mitdb(analyser, of("mitdb")),
        "svdb": lambda: holters.score_svdb(analyser, of("svdb"), monitor_lead),
        "svdb_two_leads": lambda: holters.score_svdb(analyser, of("svdb"), default_leads),
        "afpdb": lambda: holters.score_af_spells(analyser, of("afpdb")),
        "splices": lambda: holters.score_splices(analyser, of("afpdb", "mitdb")),
        "bedside": lambda: score_bedside_alarms(analyser, of("cinc2015"), monitor_lead),
        "bedside_two_leads": lambda: score_bedside_alarms(analyser, of("cinc2015"), default_leads),
        "cudb": lambda: holters.score_arrests(analyser, of("cudb")),
        "motion": lambda: score_motion(
            analyser, split.records("mitdb"), noises["electrode motion"]
        ),
        "no_ecg": lambda: simulated.score_no_ecg(analyser, noises, seed),
        "simulated": lambda: simulated.score_rhythms(analyser, seed),
        "spells": lambda: simulated.score_spells(analyser, seed),
    }


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.option("--validation", is_flag=True)
@click.option("--model", default=DEFAULT_MODEL, help="Any other is only printed.")
@click.option("--precision", help="FP16 and INT8 run on the onnx back end, and are only printed.")
@click.option("--only", multiple=True, help="A key of the result, to be printed. Repeatable.")
def main(
    data: Path, validation: bool, model: str, precision: Optional[str], only: Tuple[str, ...]
) -> None:
    """Measure, save and write the page."""
    loaded = load_model(model, precision)
    analyser = Analyser(loaded, 1, "onnx" if precision else "auto", precision, beats=True)
    result = {
        "model": loaded.name,
        "fingerprint": fingerprint(loaded),
        "backend": analyser.backend.name,
    }
    with closing(analyser), StageProgress() as progress:
        every = tests(Split(data, not validation), analyser, progress)
        result.update({name: test() for name, test in every.items() if name in (only or every)})
    if validation or precision or only or model != DEFAULT_MODEL:
        print(json.dumps(result))
        return
    save_result(RESULT, result)
    for page, text in pages(json.loads(RESULT.read_text())).items():
        write_atomically(page, text.encode("utf-8"))
        print(f"Wrote {page}.")


if __name__ == "__main__":
    main()
