"""JPL's SPK files."""

import atexit
import functools
import os
import struct
from typing import Any

import numpy as np
from jplephem.spk import SPK

from jaxorbit.constants import DAY
from jaxorbit.frames import ECLIPTIC_FROM_GCRF

_J2000, _ECLIPTIC = 1, 17  # NAIF's numbers for these frames; it takes its J2000 for the ICRF
_CHEBYSHEV = (2, 3)  # the types of segment that planetary ephemerides use
_WORD = 8  # bytes


def stamp(path: str) -> tuple[int, int]:
    """Changes when the file does."""
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


@functools.cache
def segments(path: str, stamp: tuple[int, int]) -> list[Any]:
    try:
        kernel = SPK.open(path)
    except (ValueError, TypeError, struct.error) as error:
        raise ValueError(
            f"{path} is not a JPL SPK (.bsp) file, or it is cut short: {error}"
        ) from None
    atexit.register(kernel.close)
    if max((segment.end_i for segment in kernel.segments), default=0) * _WORD > stamp[0]:
        raise ValueError(f"{path} is cut short; download it again.")
    return kernel.segments


def states(path: str, segment: Any, day: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    """``(n, 6)`` in km and km/s on ICRF axes, at two-part TDB Julian dates."""
    if segment.data_type not in _CHEBYSHEV:
        raise ValueError(
            f"{path} holds body {segment.target} in a segment of type {segment.data_type}; only "
            "types 2 and 3, as in JPL's DE files, are supported."
        )
    if segment.frame not in (_J2000, _ECLIPTIC):
        raise ValueError(
            f"{path} holds body {segment.target} in NAIF's frame {segment.frame}; only J2000 and "
            "ECLIPJ2000 are supported."
        )
    position, rate = segment.compute_and_differentiate(day, fraction)
    vectors = np.stack([position[:3].T, rate[:3].T / DAY], axis=1)
    if segment.frame == _ECLIPTIC:
        vectors = vectors @ ECLIPTIC_FROM_GCRF
    return vectors.reshape(-1, 6)
