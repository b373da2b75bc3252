"""Training for the twelve-lead models."""
