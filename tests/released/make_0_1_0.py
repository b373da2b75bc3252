"""How the specimens in 0.1.0/ were made. It runs only against that release, commit 448ec23:

    PYTHONPATH=CHECKOUT_OF_448ec23 python make_0_1_0.py NEW_FOLDER

All signal is simulated. The networks are narrowed so that the files stay small.
"""

import json
import os
import shutil
import socket
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np

RATE = 250
LEADS = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
NARROWED = {
    "training.networks": {"_MAPS": 4, "_FEATURES": 8},
    "training.trunk.network": {"_STEM_MAPS": 8, "FEATURES": 12, "_HEAD_WIDTH": 8},
    "training.leads.network": {"_CELLS": 4},
}
MODELS = {
    "levels": "rhythms --recipe robust --length 0.05",
    "trunk": "rhythms --recipe rhythm --length 0.08",
    "beats-context": "mitdb --recipe beats --length 0.2 --width 0.2",
    "beats-paper": "mitdb --recipe msf-b-251 --length 0.02 --width 0.02",
    "leads-attention": "leads --recipe twelve-lead --length 4 --width 0.01",
    "leads-fixed": "leads --recipe fixed-6s --length 0.3 --width 0.01",
}


def released(module):
    return import_module(f"edge.{module}")


def run(command):
    result = import_module("tests.commands").invoke(*command.split())
    assert result.exit_code == 0, (command, result.output, result.exception)
    return result.stdout


def simulate(script, seed, rate=RATE, varied=True):
    return released("sources.simulator.heart").simulate(script, rate, seed, varied)


def write_record(path, leads, rate=RATE):
    path.parent.mkdir(exist_ok=True)
    import_module("tests.signals").write_wfdb(path.parent, path.name, rate, leads)


def eight_leads(signal):
    return {lead: signal * np.cos(number) for number, lead in enumerate(LEADS)}


def write_labelled(folder, labels, seconds, leads):
    rows = [(f"r{number}", *each) for number, each in enumerate(list(labels.items()) * 6)]
    for seed, (name, rhythm, _) in enumerate(rows):
        signal = simulate([(rhythm, seconds)], seed)
        if labels[rhythm] == "~":
            signal += np.random.RandomState(seed).normal(0, 0.5, len(signal))
        write_record(folder / name, leads(signal))
    (folder / "REFERENCE.csv").write_text("".join(f"{name},{x}\n" for name, _, x in rows))
    (folder / "TEST").write_text("".join(f"{name}\n" for name, _, _ in rows[-len(labels) :]))


def write_annotated(path, rhythm, note, seed):
    signal = simulate([(rhythm, 90)], seed, 360, varied=False)
    write_record(path, {"MLII": signal, "V1": -signal}, 360)
    beats = released("dsp.detection").detected_beats(signal, 360)
    intervals = np.diff(beats, prepend=-1)
    is_early = (intervals < 0.8 * np.median(intervals)) & (rhythm == "pvc")
    samples, symbols = [1, *(360 * beats).astype(int)], ["+", *np.where(is_early, "V", "N")]
    notes = {"aux_note": [note] + [""] * len(beats), "write_dir": str(path.parent)}
    import_module("wfdb").wrann(path.name, "atr", np.array(samples), symbols, **notes)


def write_training_sets():
    rhythms = {"sinus": "N", "af": "A", "pvc": "O", "pac": "~"}
    write_labelled(Path("rhythms"), rhythms, 34, lambda signal: {"I": signal})
    write_labelled(Path("leads"), {"sinus": "NORM", "af": "AF", "pvc": "PVC"}, 10, eight_leads)
    for seed, each in enumerate([("pvc", "(N"), ("af", "(AFIB"), ("pvc", "(N"), ("pvc", "(N")]):
        write_annotated(Path(f"mitdb/r{seed}"), *each, seed)
    Path("mitdb/TEST").write_text("r3\n")
    for seed in range(3):
        write_annotated(Path(f"vfdb/r{seed}"), "vf", "(VF", seed)
    for seed, name in enumerate(("bw", "em", "ma")):
        noise = np.random.RandomState(seed).normal(size=(2, 40_000))
        write_record(Path("nstdb", name), dict(zip("ab", noise)), 360)


def write_signals():
    """What the tests play. It is stored, since a later simulator need not make the same."""
    ectopic = simulate([("pvc", 36)], 100, varied=False)
    write_record(Path("out/signals/ectopic"), {"II": ectopic})
    write_record(Path("out/signals/leads"), eight_leads(simulate([("af", 7)], 101)))
    arrest = simulate([("sinus", 20), ("vf", 30)], 102, varied=False)
    arrest[5 * RATE : 6 * RATE] = np.nan
    write_record(Path("out/signals/arrest"), {"II": arrest})


def make_models():
    for module, sizes in NARROWED.items():
        vars(released(module)).update(sizes)
    for name, arguments in MODELS.items():
        run(f"train {arguments} --out out/models/{name}")
        shutil.rmtree(f"out/models/{name}/checkpoints")
        data = arguments.split()[0]
        run(f"calibrate {data}{'/r0' * (data == 'mitdb')} --model out/models/{name}")
        print(name, flush=True)


def make_results():
    Path("out/results").mkdir()
    for name, command in {
        "bench": "bench --quick --model trunk --backend native",
        "evaluate-rhythm": "evaluate rhythms --model trunk",
        "evaluate-beats": "evaluate mitdb --model beats-context",
        "evaluate-leads": "evaluate leads --model leads-attention",
        "verify": "verify --model trunk --backend onnx --precision fp32",
    }.items():
        Path(f"out/results/{name}.json").write_text(run(f"{command} --json"))


def make_engine_cache():
    """With no GPU, the plans are placeholders. The cache never looks inside them."""
    os.environ["ECG_EDGE_CACHE"] = "out/cache"
    platform, model = released("engines.platform"), released("engines.scales")
    xavier = platform.Platform(gpu=platform.Gpu("Xavier", (7, 2)), tensorrt="8.5.2.2")
    for precision in ("fp16", "int8"):
        trunk = model.load_any_for_precision("trunk", precision)
        key = released("engines.plans").engine_key(trunk, precision, xavier)
        plans = [f"{precision} plan of {part}\n".encode() for part in trunk.parts]
        released("engines.cache").install_engines(key, plans)


def make_recording_and_queue():
    shutil.copytree("out/signals", "signals")
    play = "classify signals/arrest.hea --timeline --json"
    run(f"{play} --record out/recording --record-hours 0.01")
    with socket.socket() as absent:  # bound and not listening, so the events have to wait
        absent.bind(("127.0.0.1", 0))
        address = "{}:{}".format(*absent.getsockname())
        options = {"mqtt": f"mqtt://{address}", "mqtt_device": "bed-4"}
        mqtt = released("cli.outputs.mqtt").open_output
        output = mqtt(lambda *_, **__: None, mqtt_queue=Path("out/queue"), **options)
        analyser = released("analysis.analyser").Analyser(
            released("models.store").load_model("rhythm")
        )
        with output, released("sources.files.opening").open_recording("signals/arrest") as source:
            released("jobs.run").run_stream(source, analyser, output)
    Path("out/queue/broker.json").write_text(json.dumps({"address": address, "device": "bed-4"}))


def main(out):
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)  # so that every path in a specimen is relative
        Path("out").mkdir()
        write_training_sets()
        write_signals()
        make_models()
        for name in MODELS:
            Path(name).symlink_to(f"out/models/{name}")
        make_results()
        make_engine_cache()
        make_recording_and_queue()
        shutil.copytree("out", str(out))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
