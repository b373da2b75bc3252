"""The native back end: Python plans the work once, and C carries it out each second."""
