"""A force model as the multistep method sees it, and the choice of that method."""

import math
from collections.abc import Callable
from typing import Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.math import lanes, penumbra, safe
from jaxorbit._core.model import static
from jaxorbit._core.ode.multistep.grid import TIGHTEST_RTOL
from jaxorbit._core.ode.multistep.kernel import SMALL_BATCH
from jaxorbit._core.ode.multistep.system import Coasting, Shadow, Spectrum
from jaxorbit._core.ode.system import Mode
from jaxorbit._core.typing import Numbers, Numeric
from jaxorbit.accelerations import SUN_RADIUS
from jaxorbit.forces import Custom, SolarPressure
from jaxorbit.propagation._adapter import adapt
from jaxorbit.propagation._adapter.context import Context
from jaxorbit.propagation._adapter.term import Switches, Term
from jaxorbit.propagation._motion import Cartesian, Motion, is_solid_body

T = TypeVar("T")
METHODS = ("auto", "collocation", "multistep")
_SHORTEST_SPAN = 3600.0  # s
_BLOCK, _RUN = 128, 32  # lanes and steps; twice each where the steps cost little
_SUN_OVER_BODY = 0.05  # the largest ratio of their angular radii that ``penumbra`` is good for
_SHARP_EDGE = 1e-6  # km, the width that stands in for a cylindrical shadow's none


def _casts_shadow(term: Term) -> bool:
    force = term.force
    is_sphere = isinstance(force, SolarPressure) and term.traced is None and force.shape is None
    return is_sphere and term.outline.switch_functions > 0


def _obstacle(motion: Motion, formulation: str, step: Numeric | None) -> str | None:
    """What the multistep method cannot fly, if there is any such thing in the call."""
    if formulation != "cartesian":
        return f'formulation="{formulation}"'
    if step is not None:
        return "a fixed step"
    if motion.events:
        return "events"
    for term in motion.terms:
        outline = term.outline
        switches = outline.switch_times or (outline.switch_functions and not _casts_shadow(term))
        if switches or term.needs.spends_mass or (outline.stops and not is_solid_body(term)):
            return f"{type(term.force).__name__}, which switches, stops or spends mass"
    return None


def uses_multistep(
    method: str,
    motion: Motion,
    formulation: str,
    states: Array,
    *,
    times: Array,
    start: Array,
    rtol: Numeric,
    step: Numeric | None,
) -> bool:
    """Whether a call tries it. Each orbit may still go to collocation."""
    method = validate.choice(method, METHODS, "method")
    obstacle = _obstacle(motion, formulation, step)
    if method == "multistep" and obstacle:
        raise ValueError(
            f'method="multistep" is for orbits that coast, and cannot fly {obstacle}. Leave the '
            'method out, or pass method="collocation".'
        )
    if method != "auto":
        return method == "multistep"
    shapes = {"states": states.shape[:-1], "times": times.shape[:-1], "start": np.shape(start)}
    if obstacle or math.prod(validate.common_shape(shapes | motion.batch_shapes())) <= SMALL_BATCH:
        return False
    tolerance, known, origin = map(concrete, (rtol, times, start))
    if tolerance is not None and np.any(tolerance < TIGHTEST_RTOL):
        return False
    if known is None or origin is None:
        return True
    spans = np.fmax(known.max(axis=-1) - origin, origin - known.min(axis=-1))
    return bool(np.any(spans >= _SHORTEST_SPAN))


def _kepler_path(context: Context, dt: Array) -> Array:
    """Positions ``dt`` later, by the first terms of Lagrange's series for f and g."""
    r, v = context.r, context.v
    inverse = lanes.inverse_norm(r)
    u = context.mu * inverse**3 * dt * dt
    p = lanes.dot(r, v) * inverse**2 * dt
    q = lanes.dot(v, v) * inverse**2 * dt * dt
    f = 1 + u * (p - 1) / 2 + u * (3 * q - 2 * u - 15 * p * p) / 24
    g = 1 + u * (p / 4 - 1 / 6) + u * (9 * q - 8 * u) / 120
    return f * r + g * dt * v


def _depth(r: Array, sun: Array, radius: Numbers, model: str) -> tuple[Array, Numbers]:
    """For ``penumbra``: where a point is across it, and the curvature of the body's limb."""
    if model == "cylindrical":
        edge = lanes.dot(r, sun) * lanes.inverse_norm(sun) + safe.sqrt(lanes.dot(r, r) - radius**2)
        return edge / _SHARP_EDGE, jnp.zeros_like(edge)
    to_sun, to_body = lanes.inverse_norm(sun - r), lanes.inverse_norm(r)
    sin_sun, sin_body = SUN_RADIUS * to_sun, radius * to_body
    cos_sun, cos_body = 1 - sin_sun**2 / 2, safe.sqrt(1 - sin_body**2)
    cos_apart = lanes.dot(r - sun, r) * to_sun * to_body
    scale = 1 / (sin_sun * sin_body)
    # The angle of the body is 3 sin / (2 + cos), nearly enough.
    curvature = sin_sun**2 * scale * (cos_body + (2 + cos_body) / 9) / math.pi
    return (cos_sun * cos_body - cos_apart) * scale, curvature


class Coast(Cartesian, Coasting):
    """The same numbers as the ``Cartesian`` that it is made of, with the shadows set apart."""

    shadows: tuple[tuple[int, str], ...] = static(default=(), kw_only=True)  # a term and its model

    @classmethod
    def of(cls, motion: Motion) -> "Coast":
        terms, shadows = list(motion.terms), []
        for k, term in enumerate(terms):
            if _casts_shadow(term):
                shadows.append((k, cast(SolarPressure, term.force).shadow))
                terms[k] = adapt(term.force._with(shadow="none"), motion.world.center)
        return cls(**vars(motion._with(terms=tuple(terms))), shadows=tuple(shadows))

    @property
    def is_cheap(self) -> bool:
        return self._plain and self.central_term.is_oblate

    @property
    def is_damped(self) -> bool:
        return False  # an orbit that drag makes stiff goes to collocation

    @property
    def block(self) -> int:
        return 2 * _BLOCK if self.is_cheap else _BLOCK

    @property
    def run_length(self) -> int:
        return 2 * _RUN if self.is_cheap else _RUN

    @property
    def mu(self) -> Array:
        return self.central._gm

    @property
    def oblateness(self) -> Numbers:
        factor = self.central._j2_factor
        return 0.0 if factor is None else factor

    @property
    def spectrum(self) -> Spectrum | None:
        return self.central_term.bound(self.world.spin)

    @property
    def has_harmonics(self) -> bool:
        return self.central_term.harmonics is not None

    @property
    def has_shadow(self) -> bool:
        return bool(self.shadows)

    @property
    def is_own_code(self) -> bool:
        return not any(t.traced is not None or isinstance(t.force, Custom) for t in self.terms)

    @property
    def table_reach(self) -> Numbers:
        return jnp.array([jnp.inf, *(table.spacing for table in self.world.tables)]).min() / 2

    def around(self, mid: Array) -> Self:
        return self._with(world=self.world.around(mid))

    def _only_in(self, dtype: type) -> Self:
        central = self.central_term
        if central.harmonics is None or central.harmonics.rounding is None:
            return self
        changed = central._with(harmonics=central.harmonics.only_in(dtype))
        return self._with(terms=tuple(changed if term is central else term for term in self.terms))

    def in_float32(self) -> Self:
        return self._only_in(np.float32)

    def in_one_precision(self, slack: Array | None, compute: Callable[[Self], T]) -> T:
        harmonics = self.central_term.harmonics
        if slack is None or harmonics is None or harmonics.rounding is None:
            return compute(self)
        return lax.cond(
            harmonics.rounding <= slack,
            lambda: compute(self._only_in(np.float32)),
            lambda: compute(self._only_in(np.float64)),
        )

    def clear_radii(self, t: Array) -> tuple[Numbers, Numbers]:
        lowest, highest = self.radii_without_impact()
        for k, model in self.shadows:
            radius = self._shadow_radius(k)
            lowest = jnp.maximum(lowest, radius)
            if model == "conical":
                distance = lanes.norm(self._sun(k, self.context_at(t)))[0, 0]
                highest = jnp.minimum(highest, _SUN_OVER_BODY * radius * distance / SUN_RADIUS)
        return lowest, highest

    def _shadow_radius(self, term: int) -> Numbers:
        return cast(SolarPressure, self.terms[term].force).shadow_scale * self.world.radius

    def _sun(self, term: int, context: Context) -> Array:
        return context.position("sun", dict(self.terms[term].needs.bodies)["sun"])

    def rates_apart(self, t: Array, y: Array, mode: Mode) -> tuple[Array, Array | None]:
        context = self.context(t, y, mode.mid, mode.slack)
        none = Switches(mode.passed, mode.sides)
        central, waves = self.central_term.apart(context, none)
        others = (term for term in self.terms if term.accelerates and term is not self.central_term)
        return sum((term.acceleration(context, none) for term in others), central), waves

    def shadow(self, t: Array, y: Array, dt: Array, mode: Mode) -> Shadow:
        here = self.context(t, y, mode.mid)
        points = [here] + [
            self.context(t + share * dt, _kepler_path(here, share * dt), mode.mid)
            for share in (0.5, 1.0)
        ]
        shadows = []
        for k, model in self.shadows:
            radius = self._shadow_radius(k)
            first, middle, last = (_depth(p.r, self._sun(k, p), radius, model) for p in points)
            hidden, moment = penumbra.hidden_moments(first[0], middle[0], last[0], middle[1])
            push = self.terms[k].acceleration(points[1], Switches(mode.passed, mode.sides))
            shadows.append(Shadow((moment - hidden) * push, -moment * push))
        return jax.tree.map(lambda *each: sum(each), *shadows)
