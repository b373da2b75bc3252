"""Recipes that remake the shipped models. Run each as `python -m calibration.NAME`."""
