"""Measurements beyond the installed package. Run each as `python -m benchmarks.NAME`."""
