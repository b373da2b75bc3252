"""Framing, resampling, filters, gain and the STFT. Nothing here knows of hearts or models."""
