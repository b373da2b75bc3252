"""Training, in torch. Nothing else in the package imports torch, and no board needs it."""
