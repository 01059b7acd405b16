"""The search for several objectives: a population that evolves on models, or on the function."""
