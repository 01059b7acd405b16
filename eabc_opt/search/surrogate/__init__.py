"""Trust-region search on models of the outputs."""
