"""Search over integers, listed values and choices."""
