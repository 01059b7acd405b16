"""A problem as a whole: its space, its goal and its evaluator, checked once."""
