"""A reader for each format of recording, and the registry that lists them."""
