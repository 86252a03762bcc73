"""Solar radiation pressure and the central body's shadow."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit import constants
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.math import elementary, lanes, safe
from jaxorbit._core.model import static
from jaxorbit._core.ode.system import Root
from jaxorbit._core.typing import Km, Numeric, Pascals, Position, SquareMetres
from jaxorbit.forces._context import NEEDS_SUN, Context, Needs, World
from jaxorbit.forces._shape import Plates, reflectivity, surface
from jaxorbit.forces._term import Switches, Term

SUN_RADIUS = constants.body("sun").radius
_EDGES = {"conical": ("penumbra", "umbra"), "cylindrical": ("cylindrical",), "none": ()}


def shadow_model(shadow: str | None) -> str:
    return validate.choice(shadow or "none", _EDGES, "shadow")


def _discs(r: Array, sun: Array, radius: Any) -> tuple[Array, ...]:
    """Sine and cosine of the Sun's and the body's apparent radii, and both directions."""
    sunward = lanes.inverse_norm(sun - r)
    downward = lanes.inverse_norm(r)
    sin_a = SUN_RADIUS * sunward
    sin_b = jnp.minimum(radius * downward, 1.0)
    cos_a = safe.sqrt(1 - sin_a**2)
    cos_b = safe.sqrt(1 - sin_b**2)
    return sin_a, cos_a, sin_b, cos_b, (sun - r) * sunward, -r * downward


def shadow_edge(r: Array, sun: Array, radius: Any, edge: str) -> Array:
    """A smooth function that is negative inside the "penumbra", "umbra" or "cylindrical" shadow."""
    if edge == "cylindrical":
        return lanes.dot(r, lanes.unit(sun)) + safe.sqrt(lanes.dot(r, r) - radius**2)
    sin_a, cos_a, sin_b, cos_b, sunward, downward = _discs(r, sun, radius)
    sign = 1 if edge == "umbra" else -1
    return cos_a * cos_b + sign * sin_a * sin_b - lanes.dot(sunward, downward)


def _lens(a: Array, b: Array, c: Array) -> tuple[Array, Array, Array]:
    """Half the chord of two discs whose centres are c apart, and half the arc of each inside."""
    x = ((c - b) * (c + b) + a * a) / (2 * jnp.maximum(c, 1e-12))
    chord = safe.sqrt((a - x) * (a + x))
    return chord, elementary.atan2(chord, x), elementary.atan2(chord, c - x)


@jax.custom_jvp
def _overlap(a: Array, b: Array, c: Array) -> Array:
    chord, alpha, beta = _lens(a, b, c)
    return a * a * alpha + b * b * beta - c * chord


@_overlap.defjvp
def _overlap_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    # Written out, because the terms that cancel in it are infinite at the edges.
    a, b, _ = primals
    da, db, dc = tangents
    chord, alpha, beta = _lens(*primals)
    return _overlap(*primals), 2 * (a * alpha * da + b * beta * db - chord * dc)


def _visible(r: Array, sun: Array, radius: Any) -> Array:
    """The share of the Sun's disc that the body leaves uncovered."""
    sin_a, cos_a, sin_b, cos_b, sunward, downward = _discs(r, sun, radius)
    apart = lanes.norm(lanes.cross(sunward, downward)), lanes.dot(sunward, downward)
    sides = lanes.join(sin_a, sin_b, apart[0]), lanes.join(cos_a, cos_b, apart[1])
    a, b, c = lanes.split(materialize(elementary.atan2(*materialize(sides))))
    return materialize(
        jnp.where(c <= b - a, 0.0, jnp.clip(1 - _overlap(a, b, c) / (jnp.pi * a * a), 0.0, 1.0))
    )


@public
def sunlight(
    positions: Position,
    sun: Km,
    *,
    shadow: str | None = "conical",
    radius: Km = constants.EARTH_RADIUS,
) -> Array:
    """The share of full sunlight near a spherical body.

    Args:
        positions: ``(..., 3)`` from its centre, km.
        sun: ``(..., 3)`` the Sun's, on the same axes, km.
        shadow: "conical", "cylindrical" or "none".
        radius: of the body, km.

    Returns:
        The share ``(...,)``, from 0 to 1.
    """
    arrays = validate.vectors(positions, 3, "positions"), validate.vectors(sun, 3, "sun")
    return _sunlight(*arrays, validate.positive(radius, "radius"), shadow_model(shadow))


@jit(static=["shadow"])
def _sunlight(positions: Array, sun: Array, radius: Array, shadow: str) -> Array:
    arrays = jnp.broadcast_arrays(positions, sun, radius[..., None])
    r, s, radii = (array.reshape(-1, 3).T[None] for array in arrays)
    if shadow == "conical":
        light = _visible(r, s, radii[0, 0])
    else:
        light = 1.0 * ((shadow_edge(r, s, radii[0, 0], "cylindrical") >= 0) | (shadow == "none"))
    return light.reshape(arrays[0].shape[:-1])


def shadow_edges(shadow: str, world: World) -> tuple[str, ...]:
    return () if world.center == "sun" else _EDGES[shadow]


class SolarPressure(Term):
    """Sunlight on a sphere or on plates. The edges of the shadow are step boundaries.

    Args:
        cr: reflectivity coefficient, 1 if black: 1.3 by default, or a scale of 1 on plates.
        area: cross-section of a sphere, m².
        shape: ``Plates``, in place of ``area``.
        pressure: at 1 au, N/m².
        shadow: "conical" (umbra and penumbra), "cylindrical" or "none".
        shadow_scale: multiplies the radius that casts the shadow; 1.02 allows for the atmosphere.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.5.4.
    """

    cr: Any
    area: Any
    shape: Plates | None
    pressure: Any
    shadow: str = static()
    shadow_scale: Any

    def __init__(
        self,
        *,
        cr: Numeric | None = None,
        area: SquareMetres | None = None,
        shape: Plates | None = None,
        pressure: Pascals = constants.SOLAR_PRESSURE,
        shadow: str | None = "conical",
        shadow_scale: Numeric = 1.0,
    ) -> None:
        self._set(
            **surface(area, shape),
            cr=reflectivity(cr, shape),
            pressure=validate.non_negative(pressure, "pressure"),
            shadow=shadow_model(shadow),
            shadow_scale=validate.positive(shadow_scale, "shadow_scale"),
        )

    @property
    def _needs(self) -> Needs:
        needs = Needs(mass=True, bodies=NEEDS_SUN)
        return needs if self.shape is None else self.shape._extended(needs)

    def _roots(self, world: World) -> tuple[Root, ...]:
        return (Root(),) * len(shadow_edges(self.shadow, world))

    def _root_values(self, context: Context) -> list[Array]:
        geometry = context.r, context.position("sun"), self.shadow_scale * context.world.radius
        return [shadow_edge(*geometry, edge) for edge in shadow_edges(self.shadow, context.world)]

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        sun = context.position("sun")
        light = jnp.ones(())
        if len(switches.sides) == 1:
            light = 1.0 * switches.sides[0]
        elif len(switches.sides) == 2:
            radius = self.shadow_scale * context.world.radius
            # Beyond the tip of the umbra the body no longer covers the Sun.
            total = radius * lanes.inverse_norm(context.r) > SUN_RADIUS * lanes.inverse_norm(sun)
            shaded = jnp.where(total & ~switches.sides[1], 0.0, _visible(context.r, sun, radius))
            light = jnp.where(switches.sides[0], 1.0, shaded)
        size = 1e-3 * self.pressure * constants.AU**2 * self.cr / context.mass
        closeness = lanes.inverse_norm(context.r - sun)
        if self.shape is None:
            return size * self.area * light * closeness**3 * (context.r - sun)
        return size * light * closeness**2 * self.shape._push(context, context.sunward)
