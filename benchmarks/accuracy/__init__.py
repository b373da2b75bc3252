"""The accuracy of the default model, on recordings that never trained or tuned it."""
