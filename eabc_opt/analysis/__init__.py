"""What a study's simulations say of other designs: forecasts, importance and relaxations."""
