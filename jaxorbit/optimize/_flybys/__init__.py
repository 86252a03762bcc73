"""Optimal dates for gravity assists."""
