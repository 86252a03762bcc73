"""Pictures, with matplotlib.

Each function draws on the axes given, or new ones, and returns them.
"""

try:
    import matplotlib as _matplotlib  # noqa: F401
except ImportError:
    raise ImportError(
        'Plots need matplotlib; in the checkout, run: pip install ".[plot]"'
    ) from None

from jaxorbit.plot._contours import porkchop, zero_velocity
from jaxorbit.plot._coverage import contacts, coverage
from jaxorbit.plot._decay import decay
from jaxorbit.plot._encounters import approaches, encounter
from jaxorbit.plot._histories import attitude, convergence, elements, entry, spiral
from jaxorbit.plot._missions import mission, station_keeping
from jaxorbit.plot._paths import ground_track, orbit, orbit_3d, sky
from jaxorbit.plot._plans import plan
from jaxorbit.plot._residuals import residuals
from jaxorbit.plot._threebody import family, manifolds

__all__ = [
    "approaches",
    "attitude",
    "contacts",
    "convergence",
    "coverage",
    "decay",
    "elements",
    "encounter",
    "entry",
    "family",
    "ground_track",
    "manifolds",
    "mission",
    "orbit",
    "orbit_3d",
    "plan",
    "porkchop",
    "residuals",
    "sky",
    "spiral",
    "station_keeping",
    "zero_velocity",
]
