"""Gravity fields, tides, space weather and Earth orientation."""
