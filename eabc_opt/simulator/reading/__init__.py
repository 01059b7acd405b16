"""From what a program printed to named numbers. A number is read right or not at all."""
