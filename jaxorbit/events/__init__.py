"""Events for ``jo.propagate(..., events=[...])``.

An event is a function crossing zero. ``direction`` picks rising (1), falling (-1) or all (0)
crossings, as time increases. A ``terminal`` event stops its orbit with ``Status.EVENT``. Up to
``max_count`` crossings are recorded; one more stops the orbit with ``Status.EVENT_LIMIT``.
"""

from jaxorbit.events._kinds import (
    Altitude,
    Apoapsis,
    Custom,
    Eclipse,
    Elevation,
    Event as Event,
    Node,
    Periapsis,
)
from jaxorbit.events._orbital import Anomaly, Distance, Element, SphereOfInfluence
from jaxorbit.events._record import Record

__all__ = [
    "Altitude",
    "Anomaly",
    "Apoapsis",
    "Custom",
    "Distance",
    "Eclipse",
    "Element",
    "Elevation",
    "Node",
    "Periapsis",
    "Record",
    "SphereOfInfluence",
]
