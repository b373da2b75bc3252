"""The whole decision in one kernel of our own, and what the tensorrt back end shares with it."""
