"""A simulated heart, and a simulated board that plays it on a pseudo-terminal."""
