"""Where events go. An output sees events and nothing else of the pipeline."""
