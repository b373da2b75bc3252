"""The stand-in TensorRT against NVIDIA's own Python bindings, which import but cannot run."""

import enum
import inspect
import json
import os
import re
import subprocess
import sys

import pytest

from tests.gpu.rig import PYTHON, fetched, stand_in_tensorrt

pytestmark = pytest.mark.desktop

# Prints the docstring of each name, which begins with its signatures, or null if it is absent.
DESCRIBE = """
import functools, json, sys
import tensorrt_bindings as trt

def describe(path):
    try:
        return functools.reduce(getattr, path.split("."), trt).__doc__ or ""
    except AttributeError:
        return None

def bit(flag):
    return int(getattr(trt.NetworkDefinitionCreationFlag, flag.split(".")[1]))

names = json.load(sys.stdin)
described = {name: describe(name) for name in names}
bits = {x: bit(x) for x in names if "CreationFlag." in x and described[x] is not None}
print(json.dumps([trt.__version__, described, bits]))
"""
# A Python class always has a constructor, but only these are called by the code under test.
CONSTRUCTED = ("Builder", "ILogger", "OnnxParser", "Runtime")


def public_names(owner, prefix=""):
    """Everything that the stand-in defines, by its dotted name."""
    is_enum = isinstance(owner, enum.EnumMeta)
    for name, member in (owner.__members__ if is_enum else vars(owner)).items():
        if name.startswith("_") and not (name == "__init__" and prefix[:-1] in CONSTRUCTED):
            continue
        if prefix or (inspect.isclass(member) and member.__module__ == "tensorrt"):
            yield prefix + name, member
            if inspect.isclass(member):
                yield from public_names(member, f"{prefix}{name}.")


def overloads(name, docstring):
    """For each signature: the parameters' names, and how many have no default."""
    for line in re.findall(rf"^(?:\d+\. )?{name}\((self: .*)\) ->", docstring, re.MULTILINE):
        parameters = re.split(r", (?=\w+: )", line)
        yield [each.split(":")[0] for each in parameters], sum(" = " not in x for x in parameters)


@pytest.mark.parametrize("version", ["8.6", "10.3", "11.4"])
def test_the_stand_in_has_the_real_names_and_signatures(version, monkeypatch):
    by_version = {
        each: dict(public_names(stand_in_tensorrt(each, monkeypatch)))
        for each in ("8.2", "8.6", "10.3", "11.4")
    }
    ours, asked = by_version[version], sorted(set().union(*by_version.values()))
    assert len(ours) > 40 and "BuilderFlag.TF32" in ours
    folder = fetched(f"tensorrt-{version}-{PYTHON}")
    environment = {**os.environ, "PYTHONPATH": str(folder), "LD_LIBRARY_PATH": str(folder / "lib")}
    answer = subprocess.check_output(
        [sys.executable, "-c", DESCRIBE], input=json.dumps(asked).encode(), env=environment
    )
    real_version, docstrings, bits = json.loads(answer)

    assert real_version.startswith(version)
    # Absence counts as much as presence, since the product tells versions apart by it.
    assert {name for name, docstring in docstrings.items() if docstring is not None} == set(ours)
    assert bits == {name: ours[name] for name in bits}
    for name, member in ours.items():
        if inspect.isfunction(member):
            parameters = list(inspect.signature(member).parameters)
            real = list(overloads(member.__name__, docstrings[name]))
            assert any(
                names[: len(parameters)] == parameters and needed <= len(parameters)
                for names, needed in real
            ), (name, real)
