"""The search under noise: models that smooth, repeats where they pay, and a confirmation."""
