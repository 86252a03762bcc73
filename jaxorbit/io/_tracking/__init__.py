"""Observations and stations."""
