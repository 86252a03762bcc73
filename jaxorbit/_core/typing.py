"""The types of arguments. Each says its unit, which ``arguments.public`` reads."""

import datetime
import enum
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Protocol, TypeAlias

import jax
import numpy as np


class Role(enum.Enum):
    """What a value stands for, where that allows more than a conversion."""

    INSTANT = enum.auto()  # may also be a date
    ANGLE = enum.auto()  # within a turn or so
    ANOMALY = enum.auto()  # may count many turns
    RADIUS = enum.auto()  # from the centre of the body whose mu is given
    POSITION = enum.auto()  # the same as a vector, perhaps followed by a velocity


@dataclass(frozen=True)
class Unit:
    """The units, as astropy and pint spell them, to which a quantity may be converted."""

    symbols: tuple[str, ...] = ()
    role: Role | None = None


class Foreign(Protocol):
    """Another library's array: a pandas column, say, or a quantity with its unit."""

    def __array__(self) -> object: ...


class Date(Protocol):
    """An ``Epoch``."""

    def mjd(self) -> object: ...


Numbers: TypeAlias = jax.Array | np.ndarray | float
"""What arithmetic works on."""

Arrays: TypeAlias = jax.Array | np.ndarray
"""The same, where it has axes."""

Listed: TypeAlias = Sequence[Numbers | Sequence[Numbers | Sequence[Numbers]]]
"""Numbers in nested lists or tuples."""

Convertible: TypeAlias = Numbers | Listed | Foreign
"""What ``validate.real`` turns into an array."""

PyTree: TypeAlias = Any
"""Arrays in any nesting of tuples, lists, dictionaries and models."""

Dates: TypeAlias = Date | str | datetime.date | datetime.timedelta

Numeric: TypeAlias = Annotated[Numbers, Unit()]
"""Numbers with no unit, or with several."""

Seconds: TypeAlias = Annotated[Numbers, Unit(("s",))]
Days: TypeAlias = Annotated[Numbers, Unit(("day",))]
Instant: TypeAlias = Annotated[Convertible | Dates | Sequence[Dates], Unit(("s",), Role.INSTANT)]
"""Seconds from an epoch, or dates."""

Radians: TypeAlias = Annotated[Numbers, Unit(("rad",), Role.ANGLE)]
Anomaly: TypeAlias = Annotated[Numbers, Unit(("rad",), Role.ANOMALY)]
RadPerSecond: TypeAlias = Annotated[Numbers, Unit(("rad/s", "1/s"))]
RadPerSecond2: TypeAlias = Annotated[Numbers, Unit(("rad/s**2", "1/s**2"))]

Km: TypeAlias = Annotated[Numbers, Unit(("km",))]
Radius: TypeAlias = Annotated[Numbers, Unit(("km",), Role.RADIUS)]
Position: TypeAlias = Annotated[Convertible, Unit(("km",), Role.POSITION)]
StateVector: TypeAlias = Annotated[Convertible, Unit(("km", "km/s"), Role.POSITION)]
RelativeState: TypeAlias = Annotated[Convertible, Unit(("km", "km/s"))]
KmPerSecond: TypeAlias = Annotated[Numbers, Unit(("km/s",))]
KmPerSecond2: TypeAlias = Annotated[Numbers, Unit(("km/s**2",))]
Mu: TypeAlias = Annotated[Numbers, Unit(("km**3/s**2",))]

Kg: TypeAlias = Annotated[Numbers, Unit(("kg",))]
KgPerSecond: TypeAlias = Annotated[Numbers, Unit(("kg/s",))]
Metres: TypeAlias = Annotated[Numbers, Unit(("m",))]
SquareMetres: TypeAlias = Annotated[Numbers, Unit(("m**2",))]
KgPerSquareMetre: TypeAlias = Annotated[Numbers, Unit(("kg/m**2",))]
KgPerCubicMetre: TypeAlias = Annotated[Numbers, Unit(("kg/m**3",))]
Newtons: TypeAlias = Annotated[Numbers, Unit(("N",))]
Pascals: TypeAlias = Annotated[Numbers, Unit(("Pa",))]
Watts: TypeAlias = Annotated[Numbers, Unit(("W",))]
Inertia: TypeAlias = Annotated[Numbers, Unit(("kg*m**2",))]
NewtonMetres: TypeAlias = Annotated[Numbers, Unit(("N*m",))]
NewtonMetreSeconds: TypeAlias = Annotated[Numbers, Unit(("N*m*s",))]
