"""Calling the user's function, and the observations that come back."""
