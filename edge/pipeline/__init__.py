"""The one way through: the run loop, `Classifier` and `BatchClassifier`."""
