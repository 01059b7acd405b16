"""The pass rate of a design, from one model of its simulations over their built values."""
