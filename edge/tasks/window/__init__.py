"""A user's own network, which classifies a fixed window."""
