"""Training for the beat models: the three networks of Dang et al., and `beats`."""
