"""How often a stream that starts in electrode motion gets a rhythm label.

python -m benchmarks.cold_starts NSTDB. It reads the first half of `em`, which trained `rhythm`.
A stream of 20 s starts at each second of both leads, and is played forwards and backwards.
"""

from contextlib import closing
from pathlib import Path
from typing import Iterator, Tuple

import click
import numpy as np

from benchmarks.accuracy.playing import Played
from benchmarks.saving import RESULTS, save_result
from edge.models.store import fingerprint
from edge.pipeline.analyser import Analyser
from edge.sources.files.opening import read_whole
from edge.tasks.registry import load_model

_FIRST_HALF, _STREAM = 900, 20  # seconds


def _streams(nstdb: Path) -> Iterator[Tuple[np.ndarray, float]]:
    for lead in ("noise1", "noise2"):
        noise, rate = read_whole(nstdb / "em", lead=lead)
        for start in range(_FIRST_HALF - _STREAM):
            part = noise[round(start * rate) : round((start + _STREAM) * rate)]
            yield part, rate
            yield part[::-1], rate


@click.command(help=__doc__)
@click.argument("nstdb", type=click.Path(exists=True, path_type=Path))
def main(nstdb: Path) -> None:
    """Measure, save and print."""
    model = load_model("rhythm")
    with closing(Analyser(model)) as analyser:
        labelled = [Played(analyser, *stream).rhythm_seconds() for stream in _streams(nstdb)]
    result = {
        "starts": len(labelled),
        "with_a_rhythm": sum(map(bool, labelled)),
        "most_seconds": max(labelled),
    }
    save_result(RESULTS / "cold_starts.json", {"fingerprint": fingerprint(model), **result})
    print(result)


if __name__ == "__main__":
    main()
