"""What is optimised: variables, limits, the goal and the function, checked once."""
