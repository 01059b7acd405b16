"""The algorithms. A search works in the unit cube, and knows no user, file or worker."""
