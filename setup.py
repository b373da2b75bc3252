"""Metadata lives here because setuptools 59.6, the last for Python 3.6, ignores `[project]`."""

import re
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).parent
VERSION = re.findall(r'__version__ = "(.+)"', (ROOT / "edge/__init__.py").read_text("utf-8"))[0]

ONNX = ["onnx>=1.11", "onnxruntime>=1.10"]
# TensorRT itself comes with JetPack, never from pip. pycuda 2022.1 is the last for Python 3.6.
GPU = [ONNX[0], 'pycuda==2022.1; python_version < "3.8"', 'pycuda>=2022.1; python_version >= "3.8"']
TRAIN = ["torch>=2.4"]
BENCHMARKS = ["openvino", "scikit-learn", "sleepecg"]
FORMATS = ["bioread>=3.0.1", 'ecgdatakit~=2.0; python_version >= "3.10"']
MQTT = ["paho-mqtt>=1.6.1"]
PLOTS = ["matplotlib>=3.3"]
TESTING = ["pytest>=7.0", "pytest-timeout", "pytest-xdist", "prometheus-client", "pyedflib>=0.1.32"]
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


def c_library(name: str, folder: str) -> Extension:
    """The C files of `folder`, as a library for `edge.libraries`. The install can do without it."""
    sources, headers = (
        sorted(str(path.relative_to(ROOT)) for path in ROOT.glob(pattern))
        for pattern in (f"{folder}/*.c", "edge/**/*.h")
    )
    return Extension(
        name,
        sources,
        depends=headers,
        include_dirs=["edge"],
        libraries=["m"],
        extra_compile_args=C_FLAGS,
        optional=True,
        py_limited_api=True,  # it never calls Python, so one build serves every version
    )


class BuildLibraries(build_ext):
    """Lets an editable install go on without a library that did not compile."""

    def build_extensions(self) -> None:
        """Forget the failures, which setuptools 59.6 would go on to copy."""
        super().build_extensions()
        built = (Path(self.get_ext_fullpath(library.name)).exists() for library in self.extensions)
        self.extensions = [library for library, exists in zip(self.extensions, built) if exists]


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
        "edge.backends.tensorrt": ["cuda/*.cu"],
        "edge.models": ["shipped/*/*"],
        "edge.outputs.report": ["*.css"],
        "edge.outputs.web": ["assets/*"],
    },
    ext_modules=[
        c_library("edge.backends.native._kernels", "edge/backends/native/c"),
        c_library("edge.dsp._loops", "edge/dsp/c"),
        c_library("edge.tasks.rhythm.compiled._seconds", "edge/tasks/rhythm/c"),
    ],
    cmdclass={"build_ext": BuildLibraries},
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
        "openpyxl>=3.1.3",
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
