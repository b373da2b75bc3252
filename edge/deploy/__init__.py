"""A model's way to a board: calibration, the engine build and the parity check."""
