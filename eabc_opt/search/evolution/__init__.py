"""Global search by populations: CMA-ES and L-SHADE."""
