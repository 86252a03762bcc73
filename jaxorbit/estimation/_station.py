"""Stations that are known to centimetres, and so are seen to move."""

from typing import Any

import numpy as np
from jax import Array

from jaxorbit import ephemeris, frames
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.model import per_orbit, static
from jaxorbit._core.typing import Km, KmPerSecond, Listed, Radians
from jaxorbit.constants import DAY, EARTH_FLATTENING, EARTH_RADIUS
from jaxorbit.frames import Station
from jaxorbit.time import EarthOrientation, Epoch, EpochLike, default_eop

_FASTEST = 1e-3 / (365.25 * DAY)  # km/s; a metre a year is several times the fastest plate
_HEIGHTS = (-1.0, 10.0)  # km
_LEAST_ROWS = 64
_TRACED_REACH = 32  # days around the epoch, as for the tables of a Dynamics


def turned(
    vectors: Any, source: str, target: str, epochs: Epoch, eop: EarthOrientation | None, tides: bool
) -> Any:
    """``frames.transform`` of ``(k, 1 or T, size)`` at ``(T,)`` epochs.

    The epochs are padded to one of a few lengths, so that most sets share a program.
    """
    count = len(epochs)
    length = _LEAST_ROWS
    while length < count:
        length *= 4
    rows = np.minimum(np.arange(length), count - 1)
    vectors = vectors[:, rows] if vectors.shape[1] > 1 else vectors
    result = frames.transform(vectors, source, target, epochs[rows], eop=eop, tides=tides)
    # A rotation that is the same at all times leaves a single row.
    rows = np.minimum(np.arange(count), result.shape[1] - 1)
    return namespace(result).asarray(result)[:, rows]


def body_state(body: str, epochs: Epoch) -> Any:
    """``ephemeris.state``, also for traced seconds from a known epoch."""
    if namespace(epochs) is np:
        return np.asarray(ephemeris.state(body, epochs))
    if (days := concrete(epochs._day)) is None:
        raise ValueError(
            "Station tides and astrometric angles need the date, which jit hides here. Close over "
            "the Dynamics instead of passing it in."
        )
    ends = days.min() - _TRACED_REACH, days.max() + _TRACED_REACH
    first, last = (Epoch.from_mjd(day, scale="TAI") for day in ends)
    return ephemeris.state(body, epochs, window=(first, last))


class TrackingStation(Station):
    """A ``frames.Station`` with a name, which drifts with its plate and moves with the tides.

    The tides are those of the solid Earth and of the pole (IERS Conventions 2010, 7.1), which move
    it by up to 40 cm, and the ocean's in the Earth's rotation (8.2). The ocean's load is left out.

    Args:
        name: by which a fit knows its biases.
        latitude: geodetic, on WGS 84, rad.
        longitude: east, rad.
        altitude: above the ellipsoid, km.
        velocity: ``(3,)`` in the ITRF, km/s.
        epoch: the date of the coordinates, which a velocity needs.
        tides: whether it moves with the tides.
    """

    name: str = static(default="")
    velocity: Any = per_orbit(1, default=None)
    tides: bool = static(default=True)
    _day: Any = None  # the epoch's modified Julian date

    def __init__(
        self,
        name: str,
        latitude: Radians,
        longitude: Radians,
        altitude: Km = 0.0,
        *,
        velocity: KmPerSecond | Listed | None = None,
        epoch: EpochLike = None,
        tides: bool = True,
    ) -> None:
        if not isinstance(name, str):
            raise TypeError(f"A TrackingStation takes its name first; got {name!r}.")
        low, high = _HEIGHTS
        wanted = f"in km, from {low:g} to {high:g}"
        validate.checked(altitude, "altitude", lambda x: (x >= low) & (x <= high), wanted)
        self._set(**vars(Station(latitude, longitude, altitude, EARTH_RADIUS, EARTH_FLATTENING)))
        self._set(name=name, tides=bool(tides), velocity=None, _day=None)
        if velocity is None:
            return
        if epoch is None:
            raise ValueError("A station's velocity needs the epoch= of its coordinates.")
        velocity = validate.vectors(velocity, 3, "velocity")
        wanted = "in km/s, and under a metre a year"
        self._set(
            velocity=validate.checked(velocity, "velocity", lambda x: abs(x) < _FASTEST, wanted)
        )
        self._set(_day=validate.real(Epoch(epoch).mjd("TAI")))

    @classmethod
    @public
    def from_position(cls, name: str, position: Km | Listed, **options: Any) -> "TrackingStation":
        """A station from its Cartesian coordinates.

        Args:
            name: the station's.
            position: ``(3,)`` in the ITRF, km.
            **options: the constructor's ``velocity``, ``epoch`` and ``tides``.
        """
        place = frames.to_geodetic(position)
        return cls(name, *(namespace(place).asarray(x) for x in place), **options)

    def position_at(self, epochs: EpochLike, *, eop: EarthOrientation | None = None) -> Array:
        """Where the station is, with its drift and the tides.

        Args:
            epochs: ``(T,)`` dates.
            eop: Earth orientation data, in place of the default.

        Returns:
            Positions ``(T, 3)`` in the ITRF, km.
        """
        epochs = Epoch(epochs)
        if len(epochs.shape) != 1:
            raise ValueError(
                f"epochs must have shape (T,); got {epochs.shape}. Write one as [date]."
            )
        position = namespace(self.position).asarray(self.position) + np.zeros((len(epochs), 3))
        if self.velocity is not None:
            position = position + self.velocity * (DAY * (epochs.mjd("TAI") - self._day))[..., None]
        if not self.tides:
            return position
        bodies = [body_state(name, epochs)[:, :3] for name in ("sun", "moon")]
        sun, moon = turned(namespace(bodies).stack(bodies), "GCRF", "ITRF", epochs, eop, False)
        shift = frames.tidal_displacement(position, sun, moon, epochs, eop or default_eop())
        return position + shift
