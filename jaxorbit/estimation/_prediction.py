"""A flight with its covariance, as an ephemeris that can be screened or written."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import has_tracer
from jaxorbit._core.math import safe
from jaxorbit._core.typing import Instant, Numeric, StateVector
from jaxorbit.ephemeris import Samples
from jaxorbit.estimation._uncertainty import linear_covariance
from jaxorbit.forces import Impulse, Thrust
from jaxorbit.propagation import Dynamics
from jaxorbit.status import Status
from jaxorbit.time import seconds_from

_BESIDE = 1e-7  # s from a burn's edge at which its two sides are taken
_NEAREST_ROW = 0.05  # of a step; a row nearer to a segment's end would spoil the interpolation
_SHORTEST = 1e-3  # s, of a segment
_ROWS_IN_A_BURN = 5


def _burn_times(dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray]:
    """``(..., J)`` at which the flight is not smooth, and ``(..., K)`` inside the finite burns."""
    edges, inner = [np.zeros(0)], [np.zeros(0)]
    for force in dynamics.forces:
        if isinstance(force, Impulse | Thrust):
            edges += [np.asarray(time)[..., None] for time in force.switch_times()]
        if isinstance(force, Thrust):
            shares = np.linspace(0.0, 1.0, _ROWS_IN_A_BURN)[1:-1]
            inner.append(edges[-2] + (edges[-1] - edges[-2]) * shares)
    return np.asarray(safe.join(*edges)), np.asarray(safe.join(*inner))


def _pieces(times: np.ndarray, edges: np.ndarray, inner: np.ndarray) -> list[tuple[Any, Any]]:
    """Each smooth piece's times, and their rows among: times, inner, before edges, after edges."""
    listed = np.concatenate([times, inner, edges, edges])
    before = len(times) + len(inner) + np.arange(len(edges))
    # Each end has the row that closes the piece before it, and the row that opens the next.
    ends = [(times[0], 0, 0), (times[-1], len(times) - 1, len(times) - 1)]
    is_within = (edges >= times[0]) & (edges <= times[-1])
    ends += [(listed[row], row, row + len(edges)) for row in before[is_within]]
    ends.sort(key=lambda end: (end[0], end[1] if end[0] == times[0] else -end[1]))
    margin = _NEAREST_ROW * np.diff(times).min()
    pieces = []
    for (first, _, opening), (last, closing, _) in itertools.pairwise(ends):
        if last - first < _SHORTEST:
            continue
        rows = np.flatnonzero((times > first + margin) & (times < last - margin))
        if len(rows) < _ROWS_IN_A_BURN - 2 and ((inner > first) & (inner < last)).any():
            rows = len(times) + np.flatnonzero((inner > first) & (inner < last))
            rows = rows[np.unique(listed[rows], return_index=True)[1]]
        rows = np.r_[opening, rows, closing]
        pieces.append((listed[rows], rows))
    return pieces


def _labels(given: str | Sequence[str], count: int, what: str) -> list[str]:
    labels = [given] * count if isinstance(given, str) else list(map(str, given))
    if len(labels) != count or (count > 1 and isinstance(given, str) and given):
        raise ValueError(f"There are {count} orbits; give a list with a {what} for each.")
    return labels


@public
def predict(
    dynamics: Dynamics,
    states: StateVector,
    covariance: Numeric,
    times: Instant,
    *,
    name: str | Sequence[str] = "",
    designator: str | Sequence[str] = "",
    **options: Any,
) -> list[Any]:
    """``linear_covariance`` as an ephemeris, for ``io.write_oem`` or ``conjunctions.screen``.

    It has a segment between each two impulses or edges of a burn. An orbit that stops early ends
    at the last time that it reached, with a warning.

    Args:
        dynamics: the forces, with an epoch and any planned burns.
        states: ``(6,)``, or ``(N, 6)`` for a fleet; inertial, km and km/s.
        covariance: ``(..., n, n)`` of the state, in km and km/s, and then of any ``parameters``.
        times: ``(T,)`` or ``(N, T)`` ascending dates, or seconds from the epoch. A step of 60 s
            suits a low orbit.
        name: the object's, or a list with each object's. Without one, objects are numbered from 1.
        designator: its international designator or any other, or a list of them.
        **options: for ``linear_covariance``, such as ``noise``, ``consider`` and ``burn_error``.

    Returns:
        A list of ``ephemeris.Samples`` in the GCRF; for a fleet, such a list for each object.
    """
    if has_tracer((dynamics, states, covariance, times, options)):
        raise TypeError("predict cannot be traced; use estimation.linear_covariance there.")
    if dynamics.epoch is None:
        raise ValueError("An ephemeris needs dates; give the Dynamics an epoch.")
    times = np.asarray(seconds_from(dynamics.epoch, times, "times"))
    if times.ndim not in (1, 2) or times.shape[-1] < 2 or not (np.diff(times) >= _SHORTEST).all():
        raise ValueError("times must be two or more that ascend, or such a row for each orbit.")
    edges, inner = _burn_times(dynamics)
    # A burn outside the times must not lengthen the flight.
    ends = times[..., :1] - _BESIDE, times[..., -1:] + _BESIDE
    within, beside = np.clip(inner, *ends), np.clip(edges, *ends)
    wanted = np.asarray(safe.join(times, within, beside - _BESIDE, beside + _BESIDE))
    found = linear_covariance(dynamics, states, covariance, wanted, **options)
    batch = found.status.shape
    if len(batch) > 1:
        raise ValueError(f"predict takes one orbit or a row of them; got a batch of {batch}.")
    count = found.status.size
    names, keys = _labels(name, count, "name"), _labels(designator, count, "designator")
    means = np.broadcast_to(found.mean, (count, wanted.shape[-1], 6))
    spreads = np.broadcast_to(found.covariance, (count, wanted.shape[-1], 6, 6))
    times, edges, inner, wanted = (
        np.broadcast_to(x, (count, x.shape[-1])) for x in (times, edges, inner, wanted)
    )
    fleet = []
    for k, status in enumerate(np.ravel(found.status).tolist()):
        # Only a label tells a screening that several segments are one object.
        label = names[k] or keys[k] or str(k + 1)
        labels = {"name": label, "designator": keys[k], "center": dynamics.center or "earth"}
        segments = []
        for own, rows in _pieces(times[k], edges[k], inner[k]):
            is_reached = np.isfinite(spreads[k, rows].sum(axis=(1, 2)))
            if is_reached.sum() > 1:
                rows, own = rows[is_reached], own[is_reached]
                # The rows beside an edge go back to its own time.
                flown = means[k, rows].copy()
                lead = own - wanted[k, rows]
                flown[:, :3] += lead[:, None] * flown[:, 3:]
                segment = Samples(dynamics.epoch, own, flown, **labels)  # type: ignore[arg-type]
                segments.append(segment.with_covariance(spreads[k, rows]))
        if status:
            validate.warn(f"The prediction of {label} ends early. {Status(status).message}")
        fleet.append(segments)
    return fleet if batch else fleet[0]
