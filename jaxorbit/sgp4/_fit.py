"""Mean elements that reproduce given states."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import elements, frames
from jaxorbit._core import validate
from jaxorbit._core.math import safe
from jaxorbit._core.math.least_squares import gauss_newton
from jaxorbit._core.ode.solve import time_axis
from jaxorbit._core.results import nan_unless
from jaxorbit._core.typing import Numeric
from jaxorbit.sgp4._catalog import Catalog
from jaxorbit.sgp4._propagate import earth_model, epoch_date, fly
from jaxorbit.status import Status
from jaxorbit.time._epoch import Epoch, EpochLike

_TOLERANCE = 1e-8  # km
_VELOCITY_WEIGHT = 1e3  # s, about a radian of a low orbit


class Fit(NamedTuple):
    """The fitted ``catalog`` (NaN where ``status`` is not OK) and its RMS position error, km."""

    catalog: Catalog
    rms: Array
    status: Array

    @property
    def ok(self) -> Array:
        """``(N,)``: whether each fit converged."""
        return self.status == Status.OK


@jax.jit
def _regular(states: Array, mu: float) -> tuple[Array, Array]:
    """Unknowns that stay regular at small e and i, from the osculating orbit, and their sense."""
    own, regular = elements.from_state(states, mu), elements.equinoctial_from_state(states, mu)
    longitude = regular.L + own.mean_anomaly - own.nu
    motion = jnp.where(own.e < 1, own.conic(mu).mean_motion, jnp.nan)
    return safe.stack(motion, *regular[1:5], longitude), regular.sense


@jax.jit
def _classical(x: Array, sense: Array) -> list[Array]:
    n, f, g, h, k, longitude = jnp.moveaxis(x[..., :6], -1, 0)
    raan, perigee, tilt = safe.atan2(k, h), safe.atan2(g, f), 2 * jnp.arctan(safe.hypot(h, k))
    angles = (safe.wrap(a) for a in (raan, perigee - sense * raan, longitude - perigee))
    return [n, safe.hypot(f, g), jnp.where(sense > 0, tilt, jnp.pi - tilt), *angles]


def fit(
    states: Numeric,
    epoch: EpochLike,
    times: Numeric | None = None,
    *,
    frame: str = "TEME",
    bstar: Numeric | None = None,
    gravity: str = "WGS72",
    names: list[str] | None = None,
    numbers: list[int] | None = None,
) -> Fit:
    """Fit element sets at ``epoch``, by Newton steps with derivatives from autodiff.

    Args:
        states: km and km/s in ``frame``. Without ``times``: ``(6,)`` or ``(N, 6)`` at the epoch,
            matched exactly. With them: an arc ``(T, 6)`` or ``(N, T, 6)``, fitted by least squares.
        times: ``(T,)`` or ``(N, T)``, seconds from the epoch. One should be near it.
        bstar: held at this value if given. Otherwise it is fitted to an arc, and 0 for one state.
        names, numbers: labels for the catalog.
    """
    states, epoch, earth = validate.vectors(states, 6, "states"), Epoch(epoch), earth_model(gravity)
    if times is None:
        states, times = states[..., None, :], np.zeros(1)
    times = time_axis(times)
    if states.ndim not in (2, 3) or states.shape[-2] != times.shape[-1]:
        raise ValueError(
            f"states must be (T, 6) or (N, T, 6) for times {times.shape}; got {states.shape}."
        )
    states = frames.transform(states, frame, "TEME", epoch[..., None] + times).reshape(
        -1, *states.shape[-2:]
    )
    times = jnp.broadcast_to(times, states.shape[:2])
    nearest = np.arange(len(states)), jnp.argmin(abs(times), axis=1)
    x, sense = _regular(states[nearest], earth.mu)
    x = x.at[:, 5].add(-x[:, 0] * times[nearest])
    free = bstar is None and times.shape[1] > 1
    held = validate.real(0.0 if bstar is None else bstar, "bstar") + 0 * sense
    weights = np.repeat([1.0, _VELOCITY_WEIGHT], 3)

    def errors(
        x: Array, states: Array, times: Array, held: Array, mjd: Any, sense: Array, near: Array
    ) -> Array:
        own = [*_classical(x, sense), held + x[:, 6] * near.all(axis=1), mjd]
        flown = fly(own, 0 * sense, times * near, earth).states
        return jnp.where(near[..., None], (flown - states) * weights, 0.0).reshape(len(x), -1)

    # The state nearest the epoch first, so that a long arc starts close to its answer.
    x, data = jnp.pad(x, ((0, 0), (0, 1))), (states, times, held, epoch_date(epoch), sense)
    one = jnp.arange(times.shape[1]) == nearest[1][:, None]
    for near in [one] + [jnp.ones_like(one)] * (times.shape[1] > 1):
        result = gauss_newton(
            lambda x, *a: errors(x * np.r_[np.ones(6), free], *a),
            x,
            *data,
            near,
            tolerance=_TOLERANCE,
        )
        x = result.x
    rms = jnp.sqrt(
        jnp.mean(safe.norm(result.residuals.reshape(states.shape)[..., :3]) ** 2, axis=1)
    )
    good = result.converged & ((times.shape[1] > 1) | (safe.norm(result.residuals) < 1e-6))
    status = jnp.where(
        jnp.isfinite(rms), jnp.where(good, Status.OK, Status.NO_CONVERGENCE), Status.NO_SOLUTION
    )
    values = [nan_unless(value, good) for value in (*_classical(x, sense), held + free * x[:, 6])]
    return Fit(Catalog(epoch, *values, names=names, numbers=numbers), rms, status.astype(jnp.int32))
