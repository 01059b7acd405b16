"""Figures from other people's work; README.md beside this file credits them."""
