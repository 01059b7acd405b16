"""The three published colonies, whose points never change."""
