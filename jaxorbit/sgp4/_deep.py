"""SDP4's lunar and solar terms, in the units and shapes of ``_near``."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.math import safe
from jaxorbit._core.math.elementary import atan2, sin, sincos
from jaxorbit.sgp4._near import Mean, Secular

# Each has the Sun, then the Moon, on a first axis.
_STRENGTH, _RATE, _ECCENTRICITY = (
    np.array(pair)[:, None, None]
    for pair in ((2.9864797e-6, 4.7968065e-7), (1.19459e-5, 1.5835218e-4), (0.01675, 0.05490))
)
_SIN_TILT, _COS_TILT = 0.39785416, 0.91744867


class Lunisolar(NamedTuple):
    rates: Mean
    phase: Array  # mean anomalies of the Sun and Moon at the epoch
    waves: Array  # (3 functions of that phase, 5 elements, 2 bodies, objects, 1)


def _bodies(day: Array, raan: Array) -> tuple[Any, Any, Any, Array]:
    """Sines and cosines of each body's perigee, inclination and node from the satellite's."""
    sin_n, cos_n = materialize(sincos(4.5236020 - 9.2422029e-4 * day))
    cos_i = 0.91375164 - 0.03568096 * cos_n
    sin_i = jnp.sqrt(1 - cos_i**2)
    sin_h = 0.089683511 * sin_n / sin_i
    cos_h = jnp.sqrt(1 - sin_h**2)
    perigee = 5.8351514 + 0.0019443680 * day
    turn = atan2(_SIN_TILT * sin_n / sin_i, cos_h * cos_n + _COS_TILT * sin_h * sin_n)
    sin_g, cos_g = sincos(materialize(perigee + turn - (4.5236020 - 9.2422029e-4 * day)))
    sin_o, cos_o = sincos(raan)

    def pair(sun: Any, moon: Array) -> Array:
        return materialize(jnp.stack(materialize([sun + 0 * moon, moon])))

    return (
        (pair(-0.98088458, sin_g), pair(0.1945905, cos_g)),
        (pair(_SIN_TILT, sin_i), pair(_COS_TILT, cos_i)),
        (pair(sin_o, sin_o * cos_h - cos_o * sin_h), pair(cos_o, cos_h * cos_o + sin_h * sin_o)),
        pair(6.2565837 + 0.017201977 * day, 4.7199672 + 0.22997150 * day - perigee),
    )


def initialise(c: Secular, mjd: Array) -> Lunisolar:
    (sg, cg), (si, ci), (sh, ch), phase = _bodies(mjd - 15019.5, c.start.raan)
    sin_i, cos_i = c.tilt
    sin_w, cos_w = materialize(sincos(c.start.argp))
    e = c.start.e
    e2 = e * e
    beta = jnp.sqrt(1 - e2)

    # The body's two in-plane axes, on a new first axis, in the satellite's nodal frame.
    p, q = materialize((jnp.stack([cg, -sg]), jnp.stack([sg, cg])))
    node = materialize(p * ch + q * ci * sh)
    level = q * ci * ch - p * sh
    apex, normal = materialize((cos_i * level + sin_i * q * si, cos_i * q * si - sin_i * level))
    toward, ahead = materialize((node * cos_w + apex * sin_w, apex * cos_w - node * sin_w))

    def form(u: Array, v: Array) -> Array:
        """The factors of cos², cos sin and sin² of the body's anomaly in the product of u and v."""
        return materialize(
            jnp.stack(materialize([u[0] * v[0], u[0] * v[1] + u[1] * v[0], u[1] * v[1]]))
        )

    apsis = 12 * form(toward, toward) - 3 * form(ahead, ahead)
    energy = 6 * (form(node, node) + form(apex, apex)) + (1 + e2) * apsis
    twist = -6 * form(node + e2 * (4 * cos_w * toward + sin_w * ahead), normal)
    swing = 6 * form(apex + e2 * (4 * sin_w * toward - cos_w * ahead), normal)
    strength = _STRENGTH / c.start.n
    side = -0.5 * strength / beta
    # Rows: e, i, mean anomaly, argp + node cos i, node sin i. Columns: the three factors.
    stretch = form(toward, ahead)
    rows = [
        -15 * e * strength * beta * stretch,
        side * twist,
        -strength * energy,
        strength * beta * apsis,
        -side * swing,
    ]
    terms = materialize(jnp.stack(materialize(rows), axis=1))
    steady = materialize(
        jnp.stack(
            [
                jnp.zeros_like(side),
                jnp.zeros_like(side),
                strength * (14 + 6 * e2),
                -6 * strength * beta,
                jnp.zeros_like(side),
            ]
        )
    )
    de, di, dl, dgh, dh = materialize((_RATE * (terms[0] + terms[2] + steady)).sum(axis=1))
    flat = (c.start.i < 5.2359877e-2) | (c.start.i > math.pi - 5.2359877e-2)
    dh = jnp.where(flat, 0.0, safe.divide(dh, sin_i))
    waves = jnp.stack(
        materialize([2 * terms[1], 2 * (terms[2] - terms[0]), 3 * _ECCENTRICITY * steady])
    )
    return Lunisolar(Mean(jnp.zeros_like(e), de, di, dh, dgh - cos_i * dh, dl), phase, waves)


def _truncated(angle: Array) -> Array:
    """C's fmod by 2π; Lyddane's formula depends on which turn the node is in."""
    return angle - safe.TWO_PI * jnp.trunc(angle / safe.TWO_PI)


def periodic(deep: Lunisolar, mean: Mean, t: Array) -> Mean:
    """Add the long-period lunar and solar terms."""
    anomaly = deep.phase + _RATE * t
    sine, cosine = materialize(sincos(materialize(anomaly + 2 * _ECCENTRICITY * sin(anomaly))))
    sums = (
        deep.waves[0] * (0.5 * sine * sine - 0.25)
        - deep.waves[1] * 0.5 * sine * cosine
        + deep.waves[2] * sine
    )
    de, di, dl, dgh, dh = materialize(sums[:, 0] + sums[:, 1])
    i = mean.i + di
    raan = materialize(_truncated(mean.raan))
    (sin_i, cos_i), (sin_o, cos_o) = materialize((sincos(i), sincos(raan)))

    # Under 0.2 rad of inclination, Lyddane's form avoids dividing by its sine.
    reach = sin_i + di * cos_i
    node = materialize(atan2(reach * sin_o + dh * cos_o, reach * cos_o - dh * sin_o))
    node += jnp.where(abs(raan - node) > math.pi, jnp.where(node < raan, 1, -1) * safe.TWO_PI, 0.0)
    low = mean.argp + dgh + cos_i * (raan - node) - di * raan * sin_i
    turn = dh / jnp.where(i >= 0.2, sin_i, 1.0)
    raan = jnp.where(i >= 0.2, raan + turn, node)
    argp = jnp.where(i >= 0.2, mean.argp + dgh - cos_i * turn, low)
    flip = jnp.where(i < 0, math.pi, 0.0)
    return materialize(
        Mean(mean.n, mean.e + de, abs(i), raan + flip, argp - flip, mean.anomaly + dl)
    )
