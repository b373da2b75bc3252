"""Write down the answers and the surface of the ecg-edge that is imported, once for each release:

python -m tests.released.observe
"""

import json
import tempfile
from pathlib import Path

from tests.released.answers import MODELS, RELEASE, answers, description
from tests.released.surface import PARTS

if __name__ == "__main__":
    (RELEASE / "surface").mkdir()  # fails for a release that has been observed
    for name, part in PARTS.items():
        with tempfile.TemporaryDirectory() as folder:
            facts = sorted(set(part(Path(folder))))
        (RELEASE / "surface" / f"{name}.txt").write_text("".join(f"{fact}\n" for fact in facts))
    models = {name: {"facts": description(name), "answers": answers(name)} for name in MODELS}
    (RELEASE / "answers.json").write_text(json.dumps(models) + "\n")
