"""Hints and options that steer XLA, and the choice between CPU and GPU code."""
