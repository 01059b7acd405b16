"""Numerical building blocks. They know no problem, model or search."""
