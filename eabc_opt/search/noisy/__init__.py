"""The search under noise: repeats where they pay, and a confirmation."""
