"""Recordings on disk: one reader per format."""
