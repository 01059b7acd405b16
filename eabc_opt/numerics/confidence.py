"""The confidence of the intervals of forecasts, fits and pass rates."""

LEVEL, Z_OF_LEVEL = 0.95, 1.96  # the level, and its normal quantile
