"""Designs that must work in several cases."""
