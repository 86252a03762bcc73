"""The probability of each approach that a screening found."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import constants
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.results import Result
from jaxorbit.conjunctions._probability import greatest_probability, probability
from jaxorbit.conjunctions._screening import Edges, Lost, Screening
from jaxorbit.time import Epoch
from jaxorbit.tracks import Tracks, padded


class Risks(Result):
    """A ``Screening`` with the probability of each approach. ``io.cdms_of`` makes its messages.

    Attributes:
        first: an index into the catalog: of a primary, or else the lower one.
        second: that of the other object.
        time: at which the distance is least, in seconds from the epoch.
        distance: that distance, km.
        speed: of one object relative to the other, km/s.
        miss: ``(n, 3)`` from the first object to the second, in the first's RTN axes, km.
        states: ``(n, 2, 6)`` of both, in the GCRF, km and km/s.
        together: ``(m, 2)`` pairs that have no minimum, as in a ``Screening``.
        edges: an ``Edges``, of the pairs whose least distance is at an end of the search.
        lost: a ``Lost``, of the objects that did not last the window.
        probability: of a collision.
        trusted: whether that holds; see ``Probability``. It is False where ``is_greatest``.
        is_greatest: where an object has no covariance, so that the probability is only the
            greatest that any covariance would give.
        covariances: ``(n, 2, 6, 6)`` of ``states``; NaN for an object that has none at that time.
        radius: the sum of the two bodies' radii, km.
        epoch: the start of the window.
        names: of every object in the catalog.
        ids: their catalog numbers or designators, as text.
        center: the central body.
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
    probability: Array
    trusted: np.ndarray
    is_greatest: np.ndarray
    covariances: Array
    radius: float
    epoch: Epoch
    names: tuple[str, ...]
    ids: tuple[str, ...]
    center: str
    _rows = *Screening._rows, "probability", "trusted", "is_greatest"


def _replaced(values: Any, rows: np.ndarray, new: Any) -> Any:
    """``new`` is of the ``padded`` rows."""
    xp = namespace(values, new)
    places = np.arange(len(values))
    places[rows] = len(values) + np.arange(len(rows))
    return xp.concatenate([values, xp.asarray(new)])[places]


def with_risks(found: Screening, tracks: Tracks, radius: float) -> Risks:
    each = [tracks.covariances(objects, found.time) for objects in (found.first, found.second)]
    covariances = namespace(each).stack(each, axis=1)
    is_greatest = np.isnan(np.asarray(concrete(covariances))).any(axis=(1, 2, 3))
    states = namespace(found.states).asarray(found.states)
    center = tracks.center or "earth"
    values, trusted = np.zeros(len(is_greatest)), np.zeros(len(is_greatest), bool)
    if len(rows := np.flatnonzero(is_greatest)):
        pairs = states[padded(rows)]
        values = _replaced(values, rows, greatest_probability(pairs[:, 0], pairs[:, 1], radius))
    if len(rows := np.flatnonzero(~is_greatest)):
        pairs, spreads = states[padded(rows)], covariances[padded(rows)]
        # The padding is made invalid, so that a warning does not count it.
        radii = np.where(np.arange(len(pairs)) < len(rows), radius, np.nan)
        given = pairs[:, 0], spreads[:, 0], pairs[:, 1], spreads[:, 1], radii
        risk = probability(*given, mu=constants.body(center).mu)
        values = _replaced(values, rows, risk.value)
        trusted = _replaced(trusted, rows, concrete(risk.trusted))
    weighed = jnp.asarray(values), trusted, is_greatest, jnp.asarray(covariances), radius
    labels = tuple(map(str, tracks.names)), tuple(map(str, tracks.ids))
    return Risks._make([*found, *weighed, tracks.epoch, *labels, center])
