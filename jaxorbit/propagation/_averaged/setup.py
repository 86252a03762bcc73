"""From the full equations' motion to the averaged one, and work on its members one by one."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit import atmosphere, constants
from jaxorbit._core.backend.tracing import concrete, is_tracer, staged
from jaxorbit._core.math import lanes
from jaxorbit._core.typing import Numbers
from jaxorbit.elements import regular_from_state, sense_of
from jaxorbit.forces import Gravity, SolarPressure, ThirdBody, Thrust, Zonal
from jaxorbit.propagation._adapter import adapt
from jaxorbit.propagation._adapter.term import Term
from jaxorbit.propagation._averaged.rotation import Tesserals
from jaxorbit.propagation._averaged.system import Averaged
from jaxorbit.propagation._motion import Motion, is_solid_body

# Points of a revolution, and the eccentricity up to which they serve. The last serves any.
GRADES = ((16, 0.25), (32, 0.5), (64, 2.0))
_IN_AIR = 0.03  # the same for the first grade under drag, whose peak narrows as the root of it
_ROOM_TO_GROW = 0.8
_WORTH_SPLITTING = 64  # orbits, since each grade has its own program to compile
_SPARE_POINTS = 8  # over the degree of the zonals
_ITERATIONS = 4  # each gains three digits
_NEAR_BODY = 0.5  # of the distance to a third body
_NEAR_HILL = 0.3  # of Hill's radius
_FAR = 1e12  # km


def with_weather(motion: Motion, change: Callable[[Any], Any]) -> Motion:
    def is_air(node: object) -> bool:
        return isinstance(node, atmosphere.Thermosphere)

    def changed(node: Any) -> Any:
        return node._with(weather=change(node.weather)) if is_air(node) else node

    def adapted(term: Term) -> Term:
        force = jax.tree.map(changed, term.force, is_leaf=is_air)
        return adapt(force, motion.world.center, term.traced)

    return motion._with(terms=tuple(map(adapted, motion.terms)))


def grading(motion: Motion, grade: int) -> tuple[int, float]:
    """How many points, and up to which eccentricity."""
    points, limit = GRADES[grade]
    central = motion.central
    degree = central.field.degree if isinstance(central, Gravity) else 0
    degree = central.j.shape[-1] + 1 if isinstance(central, Zonal) else degree
    if motion.has_drag and limit < 1:
        limit = _IN_AIR * (points / GRADES[0][0]) ** 2
    return max(points, -(-(degree + _SPARE_POINTS) // 8) * 8), limit


def smoothed(motion: Motion, points: int) -> Motion:
    return with_weather(motion, lambda weather: atmosphere.smoothed(weather, points))


def first_grades(motion: Motion, states: Numbers, *others: Any) -> np.ndarray:
    """The fewest points that serve each orbit; the most, if the outcome will be hidden."""
    traced = [x for x in jax.tree.leaves((motion, states, others)) if is_tracer(x)]
    if staged() or any(concrete(x) is None for x in traced):
        return np.array(len(GRADES) - 1)
    states, mu = (np.asarray(concrete(x)) for x in (states, motion.central._gm))
    r, v = states[..., :3], states[..., 3:]
    with np.errstate(all="ignore"):
        vector = (
            np.cross(v, np.cross(r, v)) / mu[..., None] - r / np.linalg.norm(r, axis=-1)[..., None]
        )
    e = np.linalg.norm(vector, axis=-1)
    limits = [_ROOM_TO_GROW * grading(motion, k)[1] for k in range(len(GRADES))]
    grades = np.searchsorted(limits, np.where(e < 1, e, 0.0), side="right")
    return grades if grades.size > _WORTH_SPLITTING and not traced else np.asarray(grades.max())


def _reach(motion: Motion) -> Array:
    reach = jnp.asarray(_FAR)
    center = motion.world.center
    for force in motion.forces:
        if isinstance(force, ThirdBody) and center:
            body, own = constants.body(force.body), constants.body(center)
            if body.parent == center:
                distance = body.distance
            elif own.parent == body.name:
                distance = own.distance
            else:
                continue
            hill = jnp.cbrt(motion.central._gm / (3 * force.mu + 1e-30))
            reach = jnp.minimum(reach, distance * jnp.minimum(_NEAR_BODY, _NEAR_HILL * hill))
    return lax.stop_gradient(reach)


def _check_can_average(term: Term) -> None:
    has_shadow = isinstance(term.force, SolarPressure | Thrust)
    if (term.outline.stops and not is_solid_body(term)) or (
        term.outline.switch_functions > 1 and not has_shadow
    ):
        raise ValueError(
            f"{type(term.force).__name__} has stop conditions or several switch functions, and an "
            'averaged flight cannot follow those. Use formulation="cartesian".'
        )


def averaged(motion: Motion, states: Array, points: int, limit: float) -> Averaged:
    """Its weather must have been smoothed for so many points."""
    central, tesserals = motion.central, None
    terms = list(motion.terms)
    for term in terms:
        _check_can_average(term)
    if isinstance(central, Gravity) and central.field.order:
        tesserals = Tesserals.of(central.field)
        zonal = central._with(field=central.field.truncate(central.field.degree, 0))
        terms = [adapt(zonal, motion.world.center) if t.force is central else t for t in terms]
    fields: dict[str, Any] = vars(motion) | {"terms": tuple(terms)}
    fields |= {"sense": sense_of(states), "reach": _reach(motion), "tesserals": tesserals}
    return Averaged(**fields, points=points, most_eccentric=limit).prepared()


def mean_elements(system: Averaged, t: Array, given: Array) -> Array:
    """From osculating states, in lane layout. Any mass follows both."""
    osculating = lanes.join(*regular_from_state(given[0, :6].T, system.central._gm, system.sense))

    def improve(mean: Array, _: None) -> tuple[Array, None]:
        return osculating - system.short_period(t, lanes.join(mean, given[:, 6:])), None

    return lanes.join(lax.scan(improve, osculating, length=_ITERATIONS)[0], given[:, 6:])
