"""Models of a simulator's outputs, and the data that they are fitted to."""
