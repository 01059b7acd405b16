"""Each simulation as a batch job of its own, which outlives the run that submitted it."""
