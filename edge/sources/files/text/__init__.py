"""Tables of text: their layout, their cells and what the lines above them state."""
