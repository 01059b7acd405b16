"""The search for designs that survive being built."""
