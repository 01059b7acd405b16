"""Where designs lie: variables, the unit cube, and the limits that need no simulation."""
