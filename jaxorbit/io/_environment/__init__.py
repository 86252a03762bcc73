"""Gravity fields, tides, space weather, Earth orientation and regions."""
