"""Optimal burns from a guess."""
