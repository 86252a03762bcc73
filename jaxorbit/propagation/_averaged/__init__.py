"""Equations of motion averaged over a revolution, for flights of years."""
