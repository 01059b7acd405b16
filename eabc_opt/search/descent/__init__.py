"""Local descents: sequential quadratic programming on finite differences."""
