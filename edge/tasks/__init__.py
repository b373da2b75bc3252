"""One folder for each kind of model, and the registry of them."""
