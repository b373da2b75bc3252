"""Metadata lives here because setuptools 59.6, the last for Python 3.6, ignores `[project]`."""

import re
from pathlib import Path

from setuptools import find_packages, setup

ROOT = Path(__file__).parent
VERSION = re.findall(r'__version__ = "(.+)"', (ROOT / "edge/__init__.py").read_text("utf-8"))[0]

ONNX = ["onnx>=1.11", "onnxruntime>=1.10"]
TRAIN = ["torch>=2.4"]
PLOTS = ["matplotlib>=3.3"]
DEV = ["torch==2.13.0", "pytest", "pytest-timeout", "hypothesis", "ruff", "mypy", "import-linter"]

setup(
    name="ecg-edge",
    version=VERSION,
    description="A live ECG rhythm monitor for Jetson boards and serial ECG front ends",
    long_description=(ROOT / "README.md").read_text("utf-8"),
    long_description_content_type="text/markdown",
    license="MIT",
    python_requires=">=3.6.1",
    packages=find_packages(include=["edge", "edge.*"]),
    package_data={"edge": ["py.typed"], "edge.models": ["shipped/*/*"]},
    install_requires=[
        "numpy>=1.19",
        "scipy>=1.5",
        "pyserial>=3.5",
        "click>=8.0",
        "rich>=12.6",
        "wfdb>=3.4.1",
        'dataclasses>=0.8; python_version < "3.7"',
    ],
    extras_require={"onnx": ONNX, "train": TRAIN, "plots": PLOTS, "dev": ONNX + PLOTS + DEV},
    entry_points={"console_scripts": ["ecg-edge = edge.cli.main:main"]},
    zip_safe=False,
)
