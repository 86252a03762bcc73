"""Optimal low thrust with no guess."""
