"""The accuracy of the default model, on recordings that did not train it."""
