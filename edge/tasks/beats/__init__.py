"""Models that label single beats."""
