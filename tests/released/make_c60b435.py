"""How the specimens in c60b435/ were made. It runs only against that commit:

    cd CHECKOUT_OF_c60b435 && PYTHONPATH=. python THIS_FILE NEW_FOLDER

Two models are shipped ones with an eighth of their maps, so their answers mean nothing.
"""

import json
import os
import shutil
import sys
import tempfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pytest

from edge.models.graph import Affine, Conv, Dense
from edge.models.joins import Slice
from edge.models.store import save_model
from edge.tasks.registry import load_any_model
from tests.commands import invoke, run
from tests.deploy.importing import graphs
from tests.gpu.rig import StandInGpu
from tests.released.answers import RELEASE, description, lines, network_outputs

NARROWING = 8


def narrowed(network, input_shape):
    layers, shapes = [], [input_shape]
    for layer, sources in zip(network.layers, network.sources()):
        depth = shapes[sources[0]][0]
        if isinstance(layer, (Conv, Dense)):
            maps = len(layer.bias) // (NARROWING if layer.relu else 1)
            weight = 2 * layer.weight[:maps, :depth]
            layer = replace(layer, weight=weight, bias=layer.bias[:maps])
        elif isinstance(layer, Affine):
            layer = replace(layer, weight=layer.weight[:depth], bias=layer.bias[:depth])
        elif isinstance(layer, Slice) and layer.axis == 0:
            layer = replace(layer, stop=layer.stop // NARROWING)
        layers.append(layer)
        shapes.append(layer.output_shape(*(shapes[each] for each in sources)))
    return replace(network, input_shape=input_shape, layers=tuple(layers))


def make_models(folder):
    model = load_any_model("rhythm")
    trunk = narrowed(model.trunk, model.trunk.input_shape)
    levels = [narrowed(x, (trunk.output_size(), *x.input_shape[1:])) for x in model.networks]
    save_model(replace(model, name="marks", trunk=trunk, networks=tuple(levels)), folder / "marks")
    model = load_any_model("twelve-lead-9")
    trunk = replace(model.trunk, network=narrowed(model.trunk.network, model.parts[1].input_shape))
    head = narrowed(model.head, model.head.input_shape)
    save_model(replace(model, name="findings", trunk=trunk, head=head), folder / "findings")
    for name, write in (("imported-cnn", graphs.keras_cnn), ("imported-lstm", graphs.recurrent)):
        graphs.imported(write(Path()))
        shutil.move("mine", str(folder / name))


def observe(model):
    record = RELEASE / "signals" / ("leads" if model.name == "findings" else "ectopic")
    assert invoke("calibrate", record, "--model", model).exit_code == 0
    answers = {name: [round(x, 5) for x in row] for name, row in network_outputs(model).items()}
    if model.name.startswith("imported"):
        decisions = lines("classify", record, "--model", model, "--timeline", kind="decision")
        answers["last decision"] = list(decisions[-1]["probabilities"].values())
    return {"facts": description(model), "answers": answers}


def main(out):
    with tempfile.TemporaryDirectory() as scratch, pytest.MonkeyPatch.context() as patch:
        os.chdir(scratch)
        (out / "models").mkdir(parents=True)
        make_models(out / "models")
        models = {each.name: observe(each) for each in sorted((out / "models").iterdir())}
        (out / "answers.json").write_text(json.dumps(models) + "\n")
        save_model(import_module("tests.engines.small_model").small_model(levels=1), Path("small"))
        StandInGpu(Path(scratch), patch)  # so its times are not those of any GPU
        patch.setenv("HOME", scratch)
        run("verify", "--all", "--model", "small", "--precision", "fp16", "--out", "gpu")
        shutil.copy("gpu/ecg-edge-gpu.json", str(out))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
