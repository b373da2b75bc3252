"""A live ECG rhythm monitor for Jetson boards and serial ECG front ends.

The names in `__all__` are the public interface. Every submodule is internal.
"""

from edge import openblas  # noqa: F401 (it must come before NumPy)
from edge.errors import EdgeError
from edge.events import Alarm, Decision, Summary
from edge.monitor.analyse import analyse
from edge.monitor.monitor import Monitor
from edge.pipeline.classifier import BatchClassifier, Classifier

__version__ = "0.1.0"
__all__ = [
    "Alarm",
    "BatchClassifier",
    "Classifier",
    "Decision",
    "EdgeError",
    "Monitor",
    "Summary",
    "analyse",
]
