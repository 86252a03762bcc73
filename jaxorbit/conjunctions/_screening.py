"""What a screening finds."""

import numpy as np
from jax import Array

from jaxorbit._core.results import Result


class Edges(Result):
    """Pairs that are inside the threshold where their search ends, and still closing towards there.

    That is at an end of the window, of an object's life or of an ephemeris's segment.

    Attributes:
        first: an index into the catalog.
        second: that of the other object.
        time: seconds from the epoch.
        distance: km.
    """

    first: np.ndarray
    second: np.ndarray
    time: np.ndarray
    distance: np.ndarray


class Lost(Result):
    """Objects that were screened for only a part of the window, if at all.

    Attributes:
        objects: indices into the catalog.
        covered: the seconds for which each was screened.
        status: why: DECAYED, IMPACT, or OUTSIDE_TABLE where an ephemeris falls short.
    """

    objects: np.ndarray
    covered: np.ndarray
    status: np.ndarray


class Screening(Result):
    """One row for each approach, in order of time; in km, km/s and seconds from the epoch.

    Attributes:
        first: an index into the catalog: of a primary, or else the lower one.
        second: that of the other object.
        time: at which the distance is least.
        distance: that distance.
        speed: of one object relative to the other.
        miss: ``(n, 3)`` from the first object to the second, in the first's RTN axes.
        states: ``(n, 2, 6)`` of both, in the GCRF.
        together: ``(m, 2)`` pairs that have no minimum for some minutes on end, because they are
            within a metre, as docked or repeated objects are, or keep a fixed distance.
        edges: an ``Edges``, of the pairs whose least distance is at an end of the search.
        lost: a ``Lost``, of the objects that did not last the window.
    """

    first: np.ndarray
    second: np.ndarray
    time: Array
    distance: Array
    speed: Array
    miss: Array
    states: Array
    together: np.ndarray
    edges: Edges
    lost: Lost
    _rows = ("first", 0), "second", "time", "distance", "speed", "miss"
