"""The public surface as lines of text, one fact each, found by using the program."""

import inspect
import os
import re
import shutil
import struct
import subprocess
from contextlib import ExitStack

import click
import numpy as np

import edge
from benchmarks.broker import MOSQUITTO, Broker, Subscriber, wait_until
from edge.cli.main import program
from edge.sources.simulator.player import Player
from tests.backends.native.tools import lacking
from tests.commands import COMMAND, PIPES, events, invoke, run
from tests.outputs.web.serving import get
from tests.released.answers import RELEASE, lines, signal
from tests.signals import write_column

TRUNK = RELEASE / "models" / "trunk"
ECTOPIC = RELEASE / "signals" / "ectopic"
JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "text", dict: "object"}


def commands(folder):
    """The line of what a command needs changes if it gains an argument that is required."""
    context = click.Context(program)
    for name in program.list_commands(context):
        parameters = program.get_command(context, name).params
        needed = [
            x.opts[0] if isinstance(x, click.Option) else "_" for x in parameters if x.required
        ]
        yield f"{name} needs ({' '.join(needed)})"
        for place, each in enumerate(x for x in parameters if isinstance(x, click.Argument)):
            yield f"{name} argument {place} takes {each.nargs}"
        for option in (x for x in parameters if isinstance(x, click.Option)):
            yield from (f"{name} {flag} {x}" for flag in option.opts for x in _option_facts(option))


def _option_facts(option):
    yield f"takes {0 if option.is_flag else option.nargs}"
    if option.multiple:
        yield "repeats"
    if type(option.default) in (str, int, float):
        yield f"default {option.default}"
    yield from (f"choice {choice}" for choice in getattr(option.type, "choices", ()))


def python(folder):
    for name in edge.__all__:
        public = getattr(edge, name)
        yield name
        if inspect.isclass(public) and issubclass(public, Exception):
            yield from (f"{name} is {base.__name__}" for base in public.__mro__[1:])
        elif callable(public):
            yield from _signature(name, public)
            for method, function in inspect.getmembers(public, inspect.isfunction):
                if not method.startswith("_") or method == "__enter__":
                    yield from _signature(f"{name}.{method}", function)
    with edge.Classifier(str(TRUNK), rate=250, backend="reference") as classifier:
        yield f"Classifier.backend is {classifier.backend}"


def _signature(name, function):
    parameters = list(inspect.signature(function).parameters.values())
    yield f"{name} needs ({' '.join(x.name for x in parameters if x.default is x.empty)})"
    for place, each in enumerate(parameters):
        yield f"{name} takes {each.name}"
        if each.kind == each.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {each.name} in place {place}"
        if each.default is not each.empty:
            yield f"{name} takes {each.name}={each.default!r}"


def _event_fields(objects):
    for each in objects:
        for key, value in each.items():
            yield f"{each['type']}.{key}"
            if value is not None:
                yield f"{each['type']}.{key} is {JSON_TYPES.get(type(value), 'list')}"


def field_paths(value, path):
    """The path of every key in nested JSON."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from field_paths(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from field_paths(inner, f"{path}[]")


def stream(folder):
    """Beats, a gap, and then a flat line that is long enough for an alarm."""
    samples = np.r_[signal("arrest")[: 20 * 250], np.zeros(20 * 250)]
    options = ["--rate", 250, "--model", TRUNK, "--timeline", "--beats"]
    found = lines("classify", write_column(folder / "a.txt", samples), *options)
    found += lines("classify", write_column(folder / "flat.txt", np.zeros(1000)), *options)
    found += lines("classify", RELEASE / "signals" / "arrest", *options[2:])
    yield from _event_fields(found)
    yield from (f"schema {each['schema']}" for each in found if each["type"] == "start")
    invoke("report", ECTOPIC, "--out", folder / "a.html", "--csv", folder / "a.csv")
    header = (folder / "a.csv").read_text("utf-8-sig").splitlines()[0]
    yield from (f"report column {place} {x}" for place, x in enumerate(header.split(",")))


def results(folder):
    """What the other commands print. The keys that name a class are those of the stored models."""
    shutil.copytree(str(RELEASE / "signals"), str(folder / "set"))
    (folder / "set" / "REFERENCE.csv").write_text("ectopic,O\narrest,N\n")
    model = ["--model", TRUNK]
    for command in (
        ["models", TRUNK],
        ["doctor"],
        ["evaluate", folder / "set", "--split", "all", *model],
        ["calibrate", ECTOPIC, "--out", folder / "calibrated", *model],
        ["bench", "--quick", "--backend", "native", *model],
    ):
        for each in lines(*command):
            yield from (x for x in field_paths(each, each["type"]) if ".not_measured." not in x)
    for each in lines("models"):
        yield f"shipped model {each['name']} of kind {each['kind']}: {' '.join(each['classes'])}"


def exits(folder):
    flat = write_column(folder / "flat.txt", np.zeros(1000))
    for case, arguments in {
        "no verdict": [flat, "--rate", 250],
        "a missing file": [folder / "absent.txt"],
        "wrong usage": ["--no-such-flag"],
    }.items():
        yield f"{case} gives {run('classify', *arguments).returncode}"


def _plug_in_frames():
    counts = np.repeat(np.round(1000 * signal("ectopic")), 2).astype(int)
    bodies = [struct.pack("<BBh", 0xB5, n % 256, count) for n, count in enumerate(counts)]
    return b"".join(body + bytes([sum(body) % 256]) for body in bodies)


def until(process, is_enough):
    """The events that a process prints, up to the first that `is_enough`."""
    seen = []
    for line in process.stdout:
        seen += events(line)
        if is_enough(seen[-1]):
            return seen
    raise AssertionError(process.stderr.read())


def live(folder):
    """The plug-in board of the release's manual, monitored with the page and a broker."""
    if MOSQUITTO is None:
        lacking("mosquitto")
    path = os.pathsep.join([str(RELEASE / "plug-in"), os.environ.get("PYTHONPATH", "")])
    with ExitStack() as stack:
        broker = stack.enter_context(Broker(folder / "broker"))
        heard, board = stack.enter_context(Subscriber(broker)), stack.enter_context(Player())
        command = [*COMMAND, "monitor", board.port, "--board", "mine", "--model", str(TRUNK)]
        command += ["--web", "127.0.0.1:0", "--mqtt", broker.url, "--mqtt-device", "bed"]
        command += ["--mqtt-queue", str(folder / "queue"), "--alarm", "brady=100", "--json"]
        process = subprocess.Popen(command, env={**os.environ, "PYTHONPATH": path}, **PIPES)
        stack.callback(stack.enter_context(process).kill)
        assert board.wait_for_reader(timeout=60)
        board.send(_plug_in_frames())
        seen = until(process, lambda event: event["type"] == "decision" and event["t"] >= 35)
        (address,) = [each["message"] for each in seen if each.get("code") == "web"]
        yield from _page(int(re.search(r"127\.0\.0\.1:(\d+)", address).group(1)))
        wait_until(lambda: heard.of_type("alarm"))
        process.terminate()
        process.communicate(timeout=60)
        wait_until(lambda: any(each.get("state") == "stopped" for each in heard.messages))
    yield f"SIGTERM gives {process.returncode}"
    yield from (f"the plug-in's rate is {x['rate']:g}" for x in seen if x["type"] == "start")
    yield from (f"status {each['code']}" for each in seen if each.get("code") in ("web", "board"))
    yield from _topics(heard.messages)


def _page(port):
    yield from (f"GET {path} gives {get(port, path).status}" for path in ("/", "/metrics"))
    yield f"GET /healthz tells health: {get(port, '/healthz').status in (200, 503)}"
    for line in get(port, "/metrics").text.splitlines():
        if line.startswith("# TYPE"):
            yield "metric" + line[len("# TYPE") :]
        elif re.match(r"ecg_edge_(stream|decisions|alarm|gaps)", line):
            shown = re.sub(r'(source|label)="[^"]*"', r"\1", line.rpartition(" ")[0])
            yield f"metric {shown}"


def _topics(messages):
    for each in messages:
        if each["type"] in ("device", "start", "decision", "alarm", "summary"):
            topic = re.sub(r"%2Fdev%2Fpts%2F\d+", "PORT", each["topic"])
            yield f"topic {topic} with QoS {each['qos']}"
            fields = {key: each[key] for key in set(each) - {"topic", "qos", "retained", "reason"}}
            paths = field_paths(fields, f"payload {each['type']}")
            yield from (path for path in paths if ".shares." not in path)


PARTS = {part.__name__: part for part in (commands, python, stream, results, exits, live)}
