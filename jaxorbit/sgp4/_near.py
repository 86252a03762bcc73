"""SGP4's secular and periodic terms. Lengths are in Earth radii and times in minutes.

Elements and coefficients have shape ``(objects, 1)`` and times ``(objects, T)``.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.math import safe
from jaxorbit._core.math.elementary import horner, sin, sincos
from jaxorbit._core.math.roots import implicit


class Earth(NamedTuple):
    mu: float
    radius: float
    j2: float
    j3: float
    j4: float
    sees_through_floor: bool = False  # for fitting: the least eccentricity keeps its derivative

    @property
    def ke(self) -> float:
        return 60 * math.sqrt(self.mu / self.radius**3)


EARTHS = {
    "WGS72": Earth(398600.8, 6378.135, 0.001082616, -0.00000253881, -0.00000165597),
    "WGS84": Earth(398600.5, 6378.137, 0.00108262998905, -0.00000253215306, -0.00000161098761),
}


class Mean(NamedTuple):
    n: Any
    e: Any
    i: Any
    raan: Any
    argp: Any
    anomaly: Any


class Secular(NamedTuple):
    """What is fixed for an element set."""

    start: Mean  # with Brouwer's mean motion
    rates: Mean
    a: Array
    deep: Array
    raan_drag: Array  # times t²
    shrink: tuple[Array, ...]  # polynomial in t for the root of a
    lead: tuple[Array, ...]  # the same for the mean longitude
    e_drag: Array
    e_wave: Array
    argp_drag: Array
    anomaly_drag: Array
    eta: Array
    tilt: tuple[Array, Array]  # sine and cosine of the inclination


def initialise(kozai: Mean, bstar: Array, earth: Earth) -> Secular:
    j2 = earth.j2
    e = kozai.e
    sine, cosine = materialize(sincos(kozai.i))
    c2 = cosine * cosine
    beta2 = 1 - e * e
    beta = jnp.sqrt(beta2)
    p2 = 3 * c2 - 1
    a = materialize(jnp.cbrt(earth.ke / kozai.n) ** 2)
    d = materialize(0.75 * j2 * p2 / (beta * beta2))
    a *= horner((1, -1 / 3, -1, -134 / 81), d / (a * a))
    n = materialize(kozai.n / (1 + d / (a * a)))
    a = materialize(jnp.cbrt(earth.ke / n) ** 2)

    perigee = (a * (1 - e) - 1) * earth.radius
    deep = safe.TWO_PI / n >= 225
    floor = jnp.clip(perigee - 78, 20, 78)  # of the density function, km
    s = materialize(1 + floor / earth.radius)
    xi = materialize(1 / (a - s))
    eta = materialize(a * e * xi)
    eta2 = eta * eta
    e_eta = e * eta
    psi = abs(1 - eta * eta)
    weight = materialize(((120 - floor) / earth.radius * xi) ** 4)
    heavy = materialize(weight / (psi**3 * jnp.sqrt(psi)))
    c1 = a * (1 + 1.5 * eta2 + e_eta * (4 + eta2)) + 0.375 * j2 * xi / psi * p2 * (
        8 + 3 * eta2 * (8 + eta2)
    )
    c1 = materialize(bstar * heavy * n * c1)
    oblate = -3 * p2 * (1 - 2 * e_eta + eta2 * (1.5 - 0.5 * e_eta))
    oblate += 0.75 * (1 - c2) * (2 * eta2 - e_eta * (1 + eta2)) * sincos(2 * kozai.argp)[1]
    c4 = (
        2
        * n
        * heavy
        * a
        * beta2
        * (eta * (2 + 0.5 * eta2) + e * (0.5 + 2 * eta2) - j2 * xi / (a * psi) * oblate)
    )
    c5 = 2 * heavy * a * beta2 * (1 + 2.75 * (eta2 + e_eta) + e_eta * eta2)

    p = 1 / (a * beta2) ** 2
    first = materialize(1.5 * j2 * p * n)
    second = 0.5 * first * j2 * p
    fourth = -0.46875 * earth.j4 * p * p * n
    anomaly = n + 0.5 * first * beta * p2 + 0.0625 * second * beta * horner((13, -78, 137), c2)
    argp = (
        0.5 * first * (5 * c2 - 1)
        + 0.0625 * second * horner((7, -114, 395), c2)
        + fourth * horner((3, -36, 49), c2)
    )
    raan = (0.5 * second * (4 - 19 * c2) + 2 * fourth * (3 - 7 * c2) - first) * cosine

    # Deep and very low orbits drop the higher drag terms, and round ones those that divide by e.
    full = materialize(jnp.where(deep | (perigee < 220), 0.0, 1.0))
    oval = jnp.where(e > 1e-4, full * bstar * weight / jnp.maximum(e, 1e-4), 0.0)
    d2 = materialize(4 * a * xi * c1 * c1)
    d3 = materialize((17 * a + s) * d2 * xi * c1 / 3)
    d4 = materialize(d2 * a * (xi * c1) ** 2 * (221 * a + 31 * s) / 6)
    lead = d2 + 2 * c1 * c1, 0.25 * (3 * d3 + c1 * (12 * d2 + 10 * c1 * c1))
    last = 0.2 * (3 * d4 + 12 * c1 * d3 + 6 * d2 * d2 + 15 * c1 * c1 * (2 * d2 + c1 * c1))
    return Secular(
        kozai._replace(n=n),
        Mean(jnp.zeros_like(n), jnp.zeros_like(n), jnp.zeros_like(n), raan, argp, anomaly),
        a,
        deep,
        -3.5 * beta2 * first * cosine * c1,
        (c1, *(full * x for x in (d2, d3, d4))),
        (1.5 * c1, *(full * x for x in (*lead, last))),
        bstar * c4,
        full * bstar * c5,
        -2 * oval * xi * earth.j3 / j2 * n * sine * sincos(kozai.argp)[1],
        -2 / 3 * oval / eta.clip(1e-30),
        eta,
        (sine, cosine),
    )


def drift(c: Secular, t: Array) -> Mean:
    """The mean elements under gravity's secular terms, and the node's drag."""
    raan, argp, anomaly = (x + rate * t for x, rate in zip(c.start[3:], c.rates[3:], strict=True))
    return c.start._replace(raan=raan + c.raan_drag * t * t, argp=argp, anomaly=anomaly)


def drag(c: Secular, mean: Mean, t: Array) -> tuple[Mean, Array]:
    """The mean elements after drag, and the factor by which the root of ``a`` has shrunk."""
    sine, cosine = materialize(sincos(c.start.anomaly))
    swing = (1 + c.eta * sincos(mean.anomaly)[1]) ** 3 - (1 + c.eta * cosine) ** 3
    shift = materialize(c.argp_drag * t + c.anomaly_drag * swing)
    e = mean.e - c.e_drag * t - c.e_wave * (sin(mean.anomaly + shift) - sine)
    anomaly = mean.anomaly + shift + c.start.n * t * t * horner(c.lead, t)
    return mean._replace(e=materialize(e), argp=mean.argp - shift, anomaly=anomaly), 1 - t * horner(
        c.shrink, t
    )


_ROUND = 0.02  # the eccentricity up to which the series for Kepler's equation holds


def _kepler(x: Array, u: Array, ax: Array, ay: Array) -> Array:
    sine, cosine = sincos(x)
    return x - ax * sine + ay * cosine - u


def _eccentric_longitude(u: Array, ax: Array, ay: Array) -> Array:
    def step(carry: Any) -> Any:
        x, moving, count = carry
        sine, cosine = sincos(x)
        bend = ax * sine - ay * cosine
        rate = 1 - ax * cosine - ay * sine
        f = x - bend - u
        move = f * rate / jnp.maximum(rate * rate - 0.5 * f * bend, 0.5 * rate * rate)
        move = materialize(moving * jnp.clip(move, -0.95, 0.95))
        # Halley's step leaves about e times its cube.
        return (
            x - move,
            jnp.where(abs(move) ** 3 * (abs(ax) + abs(ay)) > 1e-15, 1.0, 0.0),
            count + 1,
        )

    # Most orbits are nearly circular. For them the gap from u is small, so series in it replace the
    # sines, and each of three corrections gains three digits: the loop then has nothing to do.
    sine, cosine = materialize(sincos(u))
    bend = ax * sine - ay * cosine
    lift = ax * cosine + ay * sine
    inverse = materialize(1 / (1 - lift))
    gap = bend * inverse
    for _ in range(3):
        square = gap * gap
        curve = bend * horner((-1 / 2, 1 / 24, -1 / 720), square)
        gap = inverse * (bend + square * (curve + lift * gap * horner((-1 / 6, 1 / 120), square)))
    oval = ax * ax + ay * ay > _ROUND**2
    start = (jnp.where(oval, u, u + gap), materialize(jnp.where(oval, 1.0, 0.0)), jnp.array(0))
    return lax.while_loop(lambda c: (c[1].sum() > 0) & (c[2] < 20), step, start)[0]


def state(
    mean: Mean, a: Array, tilt: tuple[Array, Array], earth: Earth
) -> tuple[list[Array], Array, Array]:
    """The six components of the state in km and km/s, the semi-latus rectum and the radius."""
    sin_i, cos_i = tilt
    c2 = cos_i * cos_i
    j3 = earth.j3 / earth.j2
    sine, cosine = sincos(mean.argp)
    ax, inverse = materialize((mean.e * cosine, 1 / (a * (1 - mean.e**2))))
    ay = materialize(mean.e * sine - 0.5 * j3 * sin_i * inverse)
    lag = materialize(-0.25 * j3 * sin_i * (3 + 5 * cos_i) / jnp.maximum(1 + cos_i, 1.5e-12))
    u = materialize(mean.anomaly + mean.argp + inverse * lag * ax)
    longitude = implicit(_kepler, _eccentric_longitude(*lax.stop_gradient((u, ax, ay))), u, ax, ay)
    sine, cosine = materialize(sincos(longitude))

    e_cos = ax * cosine + ay * sine
    e_sin = ax * sine - ay * cosine
    beta2 = 1 - ax * ax - ay * ay
    beta, closeness, root = materialize((jnp.sqrt(abs(beta2)), 1 / (1 - e_cos), jnp.sqrt(a) / a))
    skew, flat = materialize((e_sin / (1 + beta), root * root / beta2))
    sin_u, cos_u = materialize(
        (closeness * (sine - ay - ax * skew), closeness * (cosine - ax + ay * skew))
    )
    sin_2u = 2 * sin_u * cos_u
    cos_2u = 1 - 2 * sin_u * sin_u
    first = 0.5 * earth.j2 * flat
    second = first * flat

    radius = materialize(
        a * (1 - e_cos) * (1 - 1.5 * second * beta * (3 * c2 - 1)) + 0.5 * first * (1 - c2) * cos_2u
    )
    radial = materialize(root * (e_sin * closeness - root * root * first * (1 - c2) * sin_2u))
    along = materialize(
        root * (beta * closeness + root * root * first * ((1 - c2) * cos_2u + 1.5 * (3 * c2 - 1)))
    )
    sin_u, cos_u = _nudge(sin_u, cos_u, -0.25 * second * (7 * c2 - 1) * sin_2u)
    sin_i, cos_i = _nudge(sin_i, cos_i, 1.5 * second * cos_i * sin_i * cos_2u)
    sin_node, cos_node = materialize(sincos(mean.raan + 1.5 * second * tilt[1] * sin_2u))

    def rotated(x: Array, y: Array) -> list[Array]:
        return [x * cos_node - y * cos_i * sin_node, x * sin_node + y * cos_i * cos_node, y * sin_i]

    size = earth.radius * radius
    speed = earth.radius * earth.ke / 60
    velocity = speed * (radial * cos_u - along * sin_u), speed * (radial * sin_u + along * cos_u)
    return rotated(size * cos_u, size * sin_u) + rotated(*velocity), beta2, radius


def _nudge(sine: Array, cosine: Array, angle: Array) -> tuple[Array, Array]:
    """Sine and cosine after adding an angle of the order of J2."""
    s = angle * horner((1, -1 / 6, 1 / 120), angle**2)
    c = horner((1, -1 / 2, 1 / 24), angle**2)
    return materialize((sine * c + cosine * s, cosine * c - sine * s))
