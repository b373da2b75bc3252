"""Models as data: the graph description, the format on disk and the shipped models."""
