"""Doors for pymoo, SciPy and gest-api. Each translates, and holds no search logic."""
