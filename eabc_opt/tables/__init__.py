"""Evaluations as tables: told by a caller, imported, or given as a DataFrame."""
