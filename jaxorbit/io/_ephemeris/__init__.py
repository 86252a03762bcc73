"""Orbits in the other formats, and any file of orbits by its content."""
