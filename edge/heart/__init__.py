"""Beats, the heart rate and the standard leads."""
