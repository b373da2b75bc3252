"""Back ends: each runs the STFT, the level networks and the fusion behind one interface."""
