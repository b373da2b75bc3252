"""What the stored models answer, asked only in ways that every release understands."""

import tempfile
from pathlib import Path

import numpy as np
import onnxruntime

import edge
from tests.commands import invoke, json_lines

RELEASE = Path(__file__).with_name("0.1.0")
MODELS = sorted(path.name for path in (RELEASE / "models").iterdir())
RATE = 250


def signal(name):
    """A stored single-lead signal in millivolts."""
    counts = np.fromfile(str(RELEASE / "signals" / f"{name}.dat"), "<i2")
    return np.where(counts == -32768, np.nan, counts / 1000)


def lines(*arguments, kind=None):
    return json_lines(invoke(*arguments, "--json"), kind)


def network_outputs(model):
    """Each exported network's output for a fixed input, which no gate or detector has touched."""
    outputs = {}
    with tempfile.TemporaryDirectory() as folder:
        assert invoke("export", "--model", model, "--out", folder).exit_code == 0
        for path in Path(folder).glob("*.onnx"):
            session = onnxruntime.InferenceSession(str(path), providers=["CPUExecutionProvider"])
            values = np.random.RandomState(0).normal(
                0, 0.5, (1, *session.get_inputs()[0].shape[1:])
            )
            (output,) = session.run(["output"], {"input": values.astype(np.float32)})
            outputs[path.name] = output.ravel().tolist()
    return outputs


def rhythm_answers(model, backend):
    with edge.Classifier(str(model), rate=RATE, backend=backend) as classifier:
        last = classifier.push(signal("ectopic"))[-1]
    votes = {f"level {n}": list(vote.values()) for n, vote in enumerate(last.votes, 1)}
    return {"fused": list(last.probabilities.values()), **votes}


def beat_answers(model, backend):
    record = RELEASE / "signals" / "ectopic"
    beats = lines("classify", record, "--model", model, "--backend", backend, kind="beat")
    return {"seconds with a V": [int(beat["t"]) for beat in beats if beat["label"] == "V"]}


def twelve_lead_answers(model, backend):
    record = RELEASE / "signals" / "leads"
    (summary,) = lines("classify", record, "--model", model, "--backend", backend)
    return {"summary": list(summary["probabilities"].values())}


def description(name):
    (facts,) = lines("models", RELEASE / "models" / name)
    return {key: value for key, value in facts.items() if key != "source"}


def answers(name, backend="reference"):
    """Lists of numbers by name: from each network alone, and from the model on a stored signal."""
    model = RELEASE / "models" / name
    ask = {"beats": beat_answers, "twelve-lead": twelve_lead_answers}
    on_signal = ask.get(description(name)["kind"], rhythm_answers)(model, backend)
    return {**network_outputs(model), **on_signal}
