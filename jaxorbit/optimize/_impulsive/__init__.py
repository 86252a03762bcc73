"""Optimal impulses with no guess."""
