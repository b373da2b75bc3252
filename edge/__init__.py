"""A live ECG rhythm monitor for Jetson boards and serial ECG front ends."""

__version__ = "0.1.0"
