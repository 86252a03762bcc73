"""Positions of the Sun, the Moon and the planets, and tabulated trajectories."""

from jaxorbit.ephemeris._bodies import any_body as any_body
from jaxorbit.ephemeris._covariance import LOCAL_AXES as LOCAL_AXES, is_definite as is_definite
from jaxorbit.ephemeris._objects import (
    LARGEST_JUMP as LARGEST_JUMP,
    by_object as by_object,
    objects_of as objects_of,
)
from jaxorbit.ephemeris._samples import Samples, interpolate
from jaxorbit.ephemeris._sources import (
    JPL,
    Analytic,
    Continued as Continued,
    Source as Source,
    source_of as source_of,
)
from jaxorbit.ephemeris._state import (
    FINE as FINE,
    body_table as body_table,
    state,
    state_table as state_table,
)

__all__ = ["JPL", "Analytic", "Samples", "interpolate", "state"]
