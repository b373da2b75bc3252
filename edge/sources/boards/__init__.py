"""Wire formats: one decoder per family of boards. A decoder sees bytes, never a port."""
