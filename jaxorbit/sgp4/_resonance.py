"""SDP4's resonance with the Earth's tesseral harmonics, for one-day and half-day orbits."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.math import safe
from jaxorbit._core.math.elementary import horner, sincos
from jaxorbit.constants import DAY
from jaxorbit.sgp4._near import Mean, Secular
from jaxorbit.time import GMST_SECONDS, J2000_MJD

_STEP = 720.0  # minutes
_SPIN = 4.37526908801129966e-3  # rad a minute
# Each term is a sine of (multiple of argp) + (multiple of the resonant longitude) - phase.
_ARGP, _LONGITUDE, _PHASE = np.array(
    [
        *((0, m, m * lag) for m, lag in ((1, 0.13130908), (2, 2.8843198), (3, 0.37448087))),
        *((w, 1, 5.7686396) for w in (2, 0)),
        *((w, 1, 0.95240898) for w in (1, -1)),
        *((w, 2, 1.8014998) for w in (2, 0)),
        *((w, 1, 1.0508330) for w in (1, -1)),
        *((w, 2, 4.4108898) for w in (1, -1)),
    ]
).T[:, :, None, None]


class Resonance(NamedTuple):
    order: Array  # 1 or 2 revolutions a day; 0 for none
    sizes: Array  # (terms, objects, 1)
    longitude: Array
    drift: Array  # the longitude's rate less the mean motion
    sidereal: Array


def _half_day_shapes(e: Array) -> list[Array]:
    """The fitted eccentricity functions of the ten half-day terms."""

    def fitted(low: tuple[float, ...], high: tuple[float, ...], below: Array = e <= 0.65) -> Array:
        return jnp.where(below, horner(low, e), horner(high, e))

    g520 = fitted(
        (1464.74, -4664.75, 3763.64), (-5149.66, 29936.92, -54087.36, 31324.56), e <= 0.715
    )
    return [
        -0.306 - 0.440 * (e - 0.64),
        fitted((3.616, -13.2470, 16.2900), (-72.099, 331.819, -508.738, 266.724)),
        fitted((-19.302, 117.3900, -228.4190, 156.5910), (-346.844, 1582.851, -2415.925, 1246.113)),
        fitted(
            (-18.9068, 109.7927, -214.6334, 146.5816), (-342.585, 1554.908, -2366.899, 1215.972)
        ),
        fitted(
            (-41.122, 242.6940, -471.0940, 313.9530), (-1052.797, 4758.686, -7193.992, 3651.957)
        ),
        fitted(
            (-146.407, 841.8800, -1629.014, 1083.4350),
            (-3581.690, 16178.110, -24462.770, 12422.520),
        ),
        jnp.where(e <= 0.65, horner((-532.114, 3017.977, -5740.032, 3708.2760), e), g520),
        fitted(
            (-853.66600, 4690.2500, -8624.7700, 5341.4),
            (-40023.880, 170470.89, -242699.48, 115605.82),
            e < 0.7,
        ),
        fitted(
            (-822.71072, 4568.6173, -8491.4146, 5337.524),
            (-51752.104, 218913.95, -309468.16, 146349.42),
            e < 0.7,
        ),
        fitted(
            (-919.22770, 4988.6100, -9064.7700, 5542.21),
            (-37995.780, 161616.52, -229838.20, 109377.94),
            e < 0.7,
        ),
    ]


def _half_day_sizes(e: Array, s: Array, c: Array, inverse: Array) -> list[Array]:
    s2, c2 = s * s, c * c
    f220 = 0.75 * (1 + c) ** 2
    tilts = [
        f220,
        1.5 * s2,
        1.875 * s * (1 - 2 * c - 3 * c2),
        -1.875 * s * (1 + 2 * c - 3 * c2),
        35 * s2 * f220,
        39.375 * s2 * s2,
        9.84375 * s * (s2 * (1 - 2 * c - 5 * c2) + 0.33333333 * (-2 + 4 * c + 6 * c2)),
        s * (4.92187512 * s2 * (-2 - 4 * c + 10 * c2) + 6.56250012 * (1 + 2 * c - 3 * c2)),
        29.53125 * s * (2 - 8 * c + c2 * (-12 + 8 * c + 10 * c2)),
        29.53125 * s * (-2 - 8 * c + c2 * (12 + 8 * c - 10 * c2)),
    ]
    harmonics = [
        (1.7891679e-6, 0),
        (3.7393792e-7, 1),
        (2 * 7.3636953e-9, 2),
        (1.1428639e-7, 3),
        (2 * 2.1765803e-9, 3),
    ]
    factors = [size * inverse**power for size, power in harmonics for _ in range(2)]
    return [k * f * g for k, f, g in zip(factors, tilts, _half_day_shapes(e), strict=True)]


def initialise(c: Secular, lunisolar: Mean, mjd: Array) -> Resonance:
    n = c.start.n
    e = c.start.e
    s, cosine = c.tilt
    inverse = 1 / c.a
    daily = (n > 0.0034906585) & (n < 0.0052359877)
    half_daily = (n >= 8.26e-3) & (n <= 9.24e-3) & (e >= 0.5)
    e2 = e * e
    up = 1 + cosine
    one = [
        2.1460748e-6 * inverse * (0.9375 * s * s * (1 + 3 * cosine) - 0.75 * up) * (1 + 2 * e2),
        2 * 1.7891679e-6 * 0.75 * up**2 * horner((1, -2.5, 0.8125), e2),
        3 * 2.2123015e-7 * inverse * 1.875 * up**3 * horner((1, -6, 6.60937), e2),
    ]
    sizes = [daily * x for x in one] + [
        half_daily * x for x in _half_day_sizes(e, s, cosine, inverse)
    ]
    days = mjd - J2000_MJD
    # Whole turns are left out. The angle must cancel later, and two compiled copies of a large
    # one can round differently.
    seconds = DAY * (days - jnp.floor(days))
    seconds += horner(GMST_SECONDS, days / 36525)
    order = 1.0 * daily + 2.0 * half_daily
    sidereal = safe.wrap(seconds * math.pi / 43200)
    rates = Mean(*(a + b for a, b in zip(c.rates, lunisolar, strict=True)))
    return Resonance(
        order,
        3 * (n * inverse) ** 2 * materialize(jnp.stack(materialize(sizes))),
        c.start.anomaly + _offset(order, c.start, sidereal),
        rates.anomaly + _offset(order, rates, _SPIN) - n,
        sidereal,
    )


def _offset(order: Array, mean: Mean, sidereal: Any) -> Array:
    """The resonant longitude less the mean anomaly."""
    return order * (mean.raan - sidereal) + (order == 1) * mean.argp


def integrate(r: Resonance, c: Secular, mean: Mean, t: Array) -> Mean:
    """The mean motion and anomaly, by 12-hour steps out from the epoch in both directions."""
    steps = jnp.where(r.order > 0, jnp.trunc(lax.stop_gradient(t) / _STEP), 0.0)
    rest = t - _STEP * steps
    h = np.array([_STEP, -_STEP])

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        k, longitude, n, found = carry
        angle = _ARGP * (c.start.argp + c.rates.argp * k * h) + _LONGITUDE * longitude - _PHASE
        sine, cosine = sincos(angle)
        rate = n + r.drift
        push, jerk = materialize(
            ((r.sizes * sine).sum(0), (r.sizes * _LONGITUDE * cosine).sum(0) * rate)
        )
        # Each time keeps the values of the step in which it falls.
        found = [
            jnp.where(abs(steps) == k, jnp.where(t > 0, x[:, :1], x[:, 1:]), old)
            for x, old in zip((longitude, n, push, jerk), found, strict=True)
        ]
        return k + 1, longitude + h * (rate + h / 2 * push), n + h * (push + h / 2 * jerk), found

    last = jnp.max(abs(jnp.nan_to_num(steps, posinf=0.0, neginf=0.0)))
    start = (jnp.array(0.0), r.longitude + 0 * h, c.start.n + 0 * h, [jnp.zeros_like(t)] * 4)
    longitude, n, push, jerk = lax.while_loop(lambda s: s[0] <= last, advance, start)[3]
    longitude += rest * (n + r.drift + rest / 2 * push)
    anomaly = longitude - _offset(r.order, mean, r.sidereal + _SPIN * t)
    n += rest * (push + rest / 2 * jerk)
    return mean._replace(
        n=jnp.where(r.order > 0, n, mean.n), anomaly=jnp.where(r.order > 0, anomaly, mean.anomaly)
    )
