"""Epochs, time scales and Earth orientation data."""

from jaxorbit.time._eop import EarthOrientation
from jaxorbit.time._epoch import Calendar, Epoch

__all__ = ["Calendar", "EarthOrientation", "Epoch"]
