"""What makes a design good: the objective, the limits and the feasibility rules."""
