"""Causal signal processing. Each stage takes one second at a time and carries its own state."""
