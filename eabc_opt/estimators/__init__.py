"""The optimizers: parameters and public methods, and no search logic."""
