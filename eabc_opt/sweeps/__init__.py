"""The best design for each value of one limit."""
