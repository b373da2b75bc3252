"""Whether there is a signal to judge."""
