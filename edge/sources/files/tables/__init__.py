"""Columns of numbers from any format: which is the ECG, which is time, and the gaps."""
