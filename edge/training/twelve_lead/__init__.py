"""Training for the twelve-lead models of Yao et al."""
