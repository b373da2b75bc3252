"""A monitor put together from its options: sources, model and outputs."""
