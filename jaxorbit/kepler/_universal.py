"""Two-body propagation in the universal variable ψ, where dψ/dt = 1/r.

With β = 2μ/r₀ - v₀² and Uₙ = ψⁿ cₙ(βψ²), the time of flight is r₀U₁ + (r₀·v₀)U₂ + μU₃. The methods
differ in how they evaluate U and iterate; all stay inside a bracket that holds for every conic.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.math import safe
from jaxorbit._core.math.roots import bracketed, danby_step
from jaxorbit._core.math.stumpff import series, stumpff
from jaxorbit._core.pieces import in_equal_pieces
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Convertible, Mu, Numeric, Seconds, StateVector
from jaxorbit.constants import EARTH_MU

Universal = tuple[Array, Array, Array, Array]


class LagrangeCoefficients(Result):
    """The f and g functions: r = f r₀ + g v₀, and v = f_dot r₀ + g_dot v₀.

    Attributes:
        f: with no unit.
        g: s.
        f_dot: 1/s.
        g_dot: with no unit.
    """

    f: Array
    g: Array
    f_dot: Array
    g_dot: Array


def _goodyear(psi: Array, beta: Array) -> Universal:
    c0, c1, c2, c3 = stumpff(beta * psi * psi)
    return c0, psi * c1, psi * psi * c2, psi**3 * c3


def _danby(psi: Array, beta: Array) -> Universal:
    """Stumpff's series at a small argument, then the double-angle rules."""
    z = beta * psi * psi
    doublings = jnp.ceil(0.5 * jnp.log2(jnp.maximum(abs(lax.stop_gradient(z)), 1.0)))
    z = z / 4**doublings
    c2, c3 = series(2, z), series(3, z)

    def double(k: Array, c: Universal) -> Universal:
        c0, c1, c2, c3 = c
        twice = 2 * c0 * c0 - 1, c0 * c1, c1 * c1 / 2, (c2 + c0 * c3) / 4
        return jax.tree.map(lambda new, old: jnp.where(k < doublings, new, old), twice, c)

    c0, c1, c2, c3 = lax.fori_loop(0, 10, double, (1 - z * c2, 1 - z * c3, c2, c3))
    return c0, psi * c1, psi * psi * c2, psi**3 * c3


def _shepperd(psi: Array, beta: Array) -> Universal:
    """Shepperd's variable u = U₁(ψ/4) / U₀(ψ/4) and his continued fraction."""
    # The fraction converges slowly far out on a hyperbola, so the arc is halved and doubled back.
    c0, c1, _, _ = stumpff(beta * (psi / 32) ** 2)
    u = psi / 32 * c1 / c0
    q = beta * u * u / (1 + beta * u * u)

    def fold(value: Array, n: Array) -> tuple[Array, None]:
        k = jnp.floor(n / 2)
        top = jnp.where(n % 2 == 1, (5 + k) * (2.5 + k), k * (k - 2.5))
        return 1 / (1 - top / ((1.5 + n) * (2.5 + n)) * q * value), None

    fraction = lax.scan(fold, jnp.ones_like(q), jnp.arange(60.0, 0.0, -1.0))[0]
    half0 = 1 - 2 * q
    half1 = 2 * (1 - q) * u
    u0 = 2 * half0**2 - 1
    u1 = 2 * half0 * half1
    u2 = 2 * half1**2
    u3 = beta * 16 / 15 * half1**5 * fraction + u1 * u2 / 3
    for _ in range(3):
        u0, u1, u2, u3 = 2 * u0 * u0 - 1, 2 * u0 * u1, 2 * u1 * u1, 2 * (u3 + u1 * u2)
    return u0, u1, u2, u3


_METHODS: dict[str, Callable[[Array, Array], Universal]] = {
    "goodyear": _goodyear,
    "shepperd": _shepperd,
    "danby": _danby,
}


def _solve(states: Array, dt: Array, mu: Array, method: str) -> LagrangeCoefficients:
    functions = _METHODS[method]
    r = states[..., :3]
    v = states[..., 3:]
    radius = safe.norm(r)
    sigma = safe.dot(r, v)
    beta = 2 * mu / radius - safe.dot(v, v)
    rate = jnp.sqrt(jnp.where(beta == 0, 1.0, abs(beta)))
    turns = jnp.where(beta > 0, jnp.round(dt * rate**3 / (safe.TWO_PI * mu)), 0.0)
    dt = dt - turns * safe.TWO_PI * mu / jnp.where(turns == 0, 1.0, rate) ** 3

    def late(psi: Array, radius: Array, sigma: Array, beta: Array, mu: Array, dt: Array) -> Array:
        _, u1, u2, u3 = functions(psi, beta)
        return radius * u1 + sigma * u2 + mu * u3 - dt

    def quartic(
        psi: Array, radius: Array, sigma: Array, beta: Array, mu: Array, dt: Array
    ) -> Array:
        u0, u1, u2, _ = functions(psi, beta)
        k = mu - beta * radius
        slopes = radius * u0 + sigma * u1 + mu * u2, sigma * u0 + k * u1, k * u0 - beta * sigma * u1
        return danby_step(late(psi, radius, sigma, beta, mu, dt), *slopes)

    # No arc is flown faster than a radial one centred on the body, which bounds ψ.
    cubic = jnp.cbrt(24 * abs(dt) / mu)
    hyperbolic = 2 * jnp.arcsinh(0.5 * rate * (abs(dt) * rate**2 / mu + cubic)) / rate
    reach = jnp.where(beta < 0, jnp.minimum(cubic, hyperbolic), jnp.minimum(2 * cubic, 7 / rate))
    reach = 1.01 * jnp.where(beta == 0, cubic, reach)
    psi = bracketed(
        late,
        jnp.where(dt < 0, -reach, 0.0),
        jnp.where(dt < 0, 0.0, reach),
        radius,
        sigma,
        beta,
        mu,
        dt,
        guess=dt / radius,
        correction=quartic if method == "danby" else None,
    )
    u0, u1, u2, _ = functions(psi, beta)
    final = radius * u0 + sigma * u1 + mu * u2
    g = radius * u1 + sigma * u2
    return LagrangeCoefficients(
        1 - mu * u2 / radius, g, -mu * u1 / (final * radius), 1 - mu * u2 / final
    )


def _propagate(states: Array, dt: Array, mu: Array, method: str) -> Array:
    f, g, f_dot, g_dot = (x[..., None] for x in _solve(states, dt, mu, method))
    r = states[..., :3]
    v = states[..., 3:]
    return jnp.concatenate([f * r + g * v, f_dot * r + g_dot * v], axis=-1)


def _stm(states: Array, dt: Array, mu: Array, method: str) -> Array:
    return jax.jacfwd(lambda offset: _propagate(states + offset, dt, mu, method))(jnp.zeros(6))


@jit(static=["formula", "method"], level="tuned")
def _applied(arrays: Sequence[Array], formula: Callable, method: str) -> Array:
    return formula(*arrays, method)


def _call(function: Callable, states: Convertible, dt: Numeric, mu: Numeric, method: str) -> Array:
    states = validate.vectors(states, 6, "states")
    dt = validate.real(dt, "dt")
    mu = validate.positive(mu, "mu")
    method = validate.choice(method, _METHODS, "method")
    batch = validate.common_shape({"states": states.shape[:-1], "dt": dt.shape, "mu": mu.shape})

    arrays = [states, dt, mu]
    return in_equal_pieces(_applied, arrays, (1, 0, 0), batch, formula=function, method=method)


@public
def propagate(
    states: StateVector, dt: Seconds, mu: Mu = EARTH_MU, *, method: str = "goodyear"
) -> Array:
    """Two-body motion on any conic, in closed form.

    Args:
        states: ``(..., 6)`` inertial, km and km/s.
        dt: seconds, of either sign. It broadcasts against the leading axes: for every orbit at
            every time, pass ``states[:, None]``.
        mu: the central body's gravitational parameter, km³/s².
        method: "goodyear", "shepperd" or "danby".

    Returns:
        Inertial states ``(..., 6)``, km and km/s.

    Examples:
        >>> speed = jo.elements.circular_speed(7000.0)
        >>> state = jo.kepler.propagate([7000.0, 0, 0, 0, speed, 0], np.pi * 7000 / speed)
        >>> print(f"{state[0]:.3f}")
        -7000.000

    References:
        Kluever, *Space Flight Dynamics* (2018), section 4.5.
    """
    return _call(_propagate, states, dt, mu, method)


@public
def stm(states: StateVector, dt: Seconds, mu: Mu = EARTH_MU, *, method: str = "goodyear") -> Array:
    """The transition matrices of ``propagate``.

    Args:
        states: ``(..., 6)`` inertial, km and km/s.
        dt: the time that passes, s.
        mu: the central body's gravitational parameter, km³/s².
        method: "goodyear", "shepperd" or "danby".

    Returns:
        The derivatives ``(..., 6, 6)`` of the last state by the first, in km and km/s.
    """
    return _call(_stm, states, dt, mu, method)


@public
def lagrange_coefficients(
    states: StateVector, dt: Seconds, mu: Mu = EARTH_MU
) -> LagrangeCoefficients:
    """The f and g functions that carry states along their conics.

    Args:
        states: ``(..., 6)`` inertial, km and km/s.
        dt: the time that passes, s.
        mu: the central body's gravitational parameter, km³/s².

    Returns:
        Both functions and their rates, each ``(...,)``.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 4.5.
    """
    return LagrangeCoefficients(*_call(_solve, states, dt, mu, "goodyear"))
