"""Metadata lives here because setuptools 59.6, the last for Python 3.6, ignores `[project]`."""

import copy
import os
import re
import subprocess
import sys
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).parent
VERSION = re.findall(r'__version__ = "(.+)"', (ROOT / "edge/__init__.py").read_text("utf-8"))[0]

ONNX = ["onnx>=1.11", "onnxruntime>=1.10"]
# TensorRT itself comes with JetPack, never from pip. pycuda 2022.1 is the last for Python 3.6.
GPU = [ONNX[0], 'pycuda==2022.1; python_version < "3.8"', 'pycuda>=2022.1; python_version >= "3.8"']
TRAIN = ["torch>=2.4"]
BENCHMARKS = ['openecg; python_version >= "3.11"', "openvino", "scikit-learn", "sleepecg"]
FORMATS = ["bioread>=3.0.1", 'ecgdatakit~=2.0; python_version >= "3.10"']
MQTT = ["paho-mqtt>=1.6.1"]
PLOTS = ["matplotlib>=3.3"]
TESTING = [
    "pytest>=7.0",
    "pytest-timeout",
    "pytest-xdist",
    "prometheus-client",
    "openpyxl",
    "pyedflib>=0.1.32",
]
# A board's Python is too old for these, and runs the other tests without them.
DESKTOP = [
    f'{requirement}; python_version >= "3.10"'
    for requirement in (
        "torch==2.13.0",
        "onnxscript",
        "ruff~=0.17.8",
        "mypy~=2.5.0",
    )
] + ['import-linter~=2.18; python_version >= "3.11"']
DEV = ONNX + FORMATS + MQTT + PLOTS + TESTING + DESKTOP

C_FLAGS = [
    "-std=c11",
    "-O3",
    "-ffp-contract=fast",
    "-fno-math-errno",
    "-fno-wrapv",  # Python passes -fwrapv, which complicates the index arithmetic of inner loops
    "-fvisibility=hidden",
]


# The types stand in the .pxd file beside each module, so that the module stays ordinary Python.
DIRECTIVES = "annotation_typing=False,infer_types=True,cpow=True,initializedcheck=False"
CYTHON = ["-3", "-X", DIRECTIVES, "-X", "binding=False,auto_pickle=False"]


def files(pattern: str) -> list:
    """The project's files that match, as setuptools wants them."""
    return sorted(str(path.relative_to(ROOT)) for path in ROOT.glob(pattern))


def c_library(name: str, folder: str) -> Extension:
    """The C files of `folder`, as a library for ctypes."""
    return Extension(
        name,
        files(f"{folder}/*.c"),
        depends=files(f"{folder}/*.h"),
        libraries=["m"],
        extra_compile_args=C_FLAGS,
        py_limited_api=True,  # it never calls Python
    )


def compiled_module(pxd: str) -> Extension:
    """The Python module beside a .pxd file."""
    stem = pxd[: -len(".pxd")]
    level = "-O3" if stem.startswith("edge/dsp/") else "-O2"  # which is sooner built
    flags = [] if "-O" in os.environ.get("CFLAGS", "") else [level]
    flags += ["-g0", "-fno-math-errno", "-fno-plt", "-w"]  # nobody can mend generated C's warnings
    return Extension(stem.replace("/", "."), [f"{stem}.py"], extra_compile_args=flags)


class BuildOnEveryCore(build_ext):
    """Also turns Python into C. In a checkout it builds only what an edit has outdated."""

    def run(self) -> None:
        import Cython

        # It drops the lookup in `for x in a.b`, and the result crashes. Without build isolation,
        # pip ignores what pyproject.toml asks for.
        if Cython.__version__ == "3.3.0":
            sys.exit("Cython 3.3.0 compiles ecg-edge wrongly. Run: pip install 'cython>3.3.0'")
        if self.inplace:
            self.extensions = list(filter(self.is_outdated, self.extensions))
        self.parallel = self.parallel or os.cpu_count()
        super().run()

    def is_outdated(self, extension: Extension) -> bool:
        from Cython.Build.Dependencies import create_dependency_tree

        built, inputs = ROOT / self.get_ext_filename(extension.name), extension.sources
        if inputs[0].endswith(".py"):
            extension.depends = sorted(create_dependency_tree().all_dependencies(inputs[0]))
        newest = max(Path(each).stat().st_mtime for each in inputs + extension.depends)
        return not built.exists() or built.stat().st_mtime < newest

    def build_extension(self, extension: Extension) -> None:
        source, c_file = extension.sources[0], Path(self.build_temp, f"{extension.name}.c")
        if source.endswith(".py"):
            c_file.parent.mkdir(parents=True, exist_ok=True)
            command = [sys.executable, "-m", "cython", *CYTHON, source, "-o", str(c_file)]
            subprocess.run(command, check=True)  # its compiler cannot share a process
            extension = copy.copy(extension)
            extension.sources = [str(c_file)]
        super().build_extension(extension)


setup(
    name="ecg-edge",
    version=VERSION,
    description="A live ECG rhythm monitor for Jetson boards and serial ECG front ends",
    long_description=(ROOT / "README.md").read_text("utf-8"),
    long_description_content_type="text/markdown",
    license="MIT",
    python_requires=">=3.6.1",
    packages=find_packages(include=["edge", "edge.*"]),
    package_data={
        "": ["c/*.[ch]"],
        "edge": ["py.typed"],
        "edge.backends.cuda": ["*.cu", "*.cuh"],
        "edge.backends.tensorrt": ["*.cu"],
        "edge.models": ["shipped/*/*"],
        "edge.outputs.report": ["*.css"],
        "edge.outputs.web": ["assets/*"],
    },
    ext_modules=[
        c_library("edge.backends.native._kernels", "edge/backends/native/c"),
        *map(compiled_module, files("edge/**/*.pxd")),
    ],
    cmdclass={"build_ext": BuildOnEveryCore},
    install_requires=[
        "numpy>=1.19",
        "scipy>=1.5",
        "pyserial>=3.5",
        "click>=8.0",
        "rich>=12.6",
        "threadpoolctl>=3.1",
        "wfdb>=3.4.1",
        "pandas>=1.1",
        "charset-normalizer>=2.0.12",
        "pywavelets>=1.1.1",
        "tornado>=6.1",
        "pydicom>=2.3.1",
        'openpyxl>=3.1.3; python_version < "3.11"',
        # A Jetson reads workbooks with openpyxl, since JetPack 6 and 7 share their pins.
        'python-calamine>=0.12; python_version >= "3.11" and platform_machine != "aarch64"',
        "defusedxml>=0.7.1",
        'dataclasses>=0.8; python_version < "3.7"',
    ],
    extras_require={
        "onnx": ONNX,
        "gpu": GPU,
        "train": TRAIN,
        "plots": PLOTS,
        "mqtt": MQTT,
        "formats": FORMATS,
        "dev": DEV,
        "benchmarks": DEV + BENCHMARKS,
    },
    entry_points={"console_scripts": ["ecg-edge = edge.cli.main:main"]},
    zip_safe=False,
)
