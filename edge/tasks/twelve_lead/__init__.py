"""Models that classify a whole twelve-lead record."""
