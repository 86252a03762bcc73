"""Numerical machinery that knows nothing of orbits. Nothing here is public."""
