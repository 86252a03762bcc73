"""Propagation in the turning frame."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.closure import Closure, capture
from jaxorbit._core.math import safe
from jaxorbit._core.math.elementary import rsqrt
from jaxorbit._core.model import Model, per_orbit, shared
from jaxorbit._core.ode.pointwise import Pointwise
from jaxorbit._core.ode.solve import DEFAULT_MAX_STEPS, DEFAULT_RTOL, Occurrences, integrate
from jaxorbit._core.ode.system import Mode, Root
from jaxorbit._core.results import Outcome, Result, nan_unless
from jaxorbit._core.typing import Numeric
from jaxorbit.events import Event
from jaxorbit.propagation import jacobian
from jaxorbit.status import Status
from jaxorbit.threebody._events import checked_events, value_of
from jaxorbit.threebody._potential import ratio_of
from jaxorbit.threebody._transfer import Transfer

_AT_KNOT = 1e-14  # relative to the time; a change of thrust this near has been reached


class Trajectory(Outcome):
    """The result of ``threebody.propagate``, in scaled units.

    Attributes:
        states: ``(..., T, 6)``; NaN after a failure.
        status: ``(...,)`` a ``Status`` for each member of the batch.
        end_time: ``(...,)`` when each flight ended.
        end_state: ``(..., 6)`` at that time.
    """

    states: Array
    status: Array
    end_time: Array
    end_state: Array
    _rows = (("states", 1),)


class Crossings(Result):
    """The crossings of one event in order of time, in scaled units and padded with NaN.

    Attributes:
        times: ``(..., K)`` of each.
        states: ``(..., K, 6)`` at those times.
        direction: ``(..., K)`` 1 for a rising crossing, -1 for a falling one, 0 for padding.
        number: ``(...,)`` how many there are.
    """

    times: Array
    states: Array
    direction: Array
    number: Array
    _rows = (("states", 1), "times", "direction")
    _padded = "times"


class EventTrajectory(Outcome):
    """The result of ``threebody.propagate`` with events, in scaled units.

    Attributes:
        states: ``(..., T, 6)``; NaN after a failure or a terminal event.
        status: ``(...,)`` a ``Status`` for each member of the batch.
        end_time: ``(...,)`` when each flight ended.
        end_state: ``(..., 6)`` at that time.
        events: the ``Crossings`` of each event.
    """

    states: Array
    status: Array
    end_time: Array
    end_state: Array
    events: tuple[Crossings, ...]
    _rows = (("states", 1),)


def _squared_distances(y: Array, ratio: Numeric) -> list[Array]:
    return [(y[0] - at) ** 2 + y[1] ** 2 + y[2] ** 2 for at in (-ratio, 1 - ratio)]


def _gravity_over_distance(y: Array, ratio: Any) -> tuple[Array, Array]:
    first, second = _squared_distances(y, ratio)
    return (1 - ratio) * rsqrt(first) ** 3, ratio * rsqrt(second) ** 3


def acceleration(y: Array, ratio: Numeric) -> list[Array]:
    """In the turning frame, for states whose components run along the first axis."""
    a, b = _gravity_over_distance(y, ratio)
    along = y[0] + 2 * y[4] - a * (y[0] + ratio) - b * (y[0] - 1 + ratio)
    return [along, y[1] - 2 * y[3] - (a + b) * y[1], -(a + b) * y[2]]


def dynamical_time(y: Array, ratio: Numeric) -> Array:
    """In which the motion near a state turns by about a radian."""
    return rsqrt(1 + sum(_gravity_over_distance(y, ratio)))


class _SteadyThrust(Model):
    acceleration: Any = per_orbit(1)

    def __call__(self, t: Array, state: Array, mode: Mode) -> Array:
        return self.acceleration


class _ScheduledThrust(Model):
    """Steady between its times, and zero outside them."""

    times: Any = per_orbit(1)
    accelerations: Any = per_orbit(2)

    def __call__(self, t: Array, state: Array, mode: Mode) -> Array:
        is_now = (self.times[:-1] <= mode.mid) & (mode.mid < self.times[1:])
        return jnp.sum(jnp.where(is_now[:, None], self.accelerations, 0.0), axis=0)

    def next_knot(self, t: Array, direction: Array) -> Array:
        ahead = direction * (self.times - t)
        return jnp.min(jnp.where(ahead > _AT_KNOT * abs(t), ahead, jnp.inf))


class _SteeredThrust(Model):
    function: Closure = shared()

    def __call__(self, t: Array, state: Array, mode: Mode) -> Array:
        return self.function(t, state)


_Thrust = _SteadyThrust | _ScheduledThrust | _SteeredThrust


class _Restricted(Pointwise):
    ratio: Any
    radii: tuple[Any, ...]
    events: tuple[Event, ...]
    thrust: _Thrust | None

    @property
    def positions(self) -> int:
        return 3

    @property
    def roots(self) -> tuple[Root, ...]:
        surfaces = (Root(status=Status.IMPACT, guard=True),) * len(self.radii)
        return surfaces + tuple(event._root for event in self.events)

    def derivatives(self, t: Array, y: Array, mode: Mode) -> list[Array]:
        coasting = acceleration(y, self.ratio)
        if self.thrust is None:
            return coasting
        return [a + b for a, b in zip(coasting, self.thrust(t, y, mode), strict=True)]

    def next_knot(self, t: Array, direction: Array) -> Numeric:
        if not isinstance(self.thrust, _ScheduledThrust):
            return jnp.inf
        sense = jnp.broadcast_to(direction, t.shape)[None, None]
        return self.over_lanes(
            lambda own, t, sense, _: [own.thrust.next_knot(t, sense[0])], t[None, None], sense, None
        )[0, 0]

    def sizes(self, y: Array) -> list[Any]:
        return [jnp.maximum(safe.norm(y[:3]), 1.0)] * 3 + [jnp.maximum(safe.norm(y[3:]), 1.0)] * 3

    def first_step(self, y: Array) -> Any:
        return dynamical_time(y, self.ratio)

    def sort_key(self, y: Array) -> tuple[Array, Array]:
        """Coarse, so that the neighbours in a batch, such as a manifold's, stay together."""
        timescale, is_usable = super().sort_key(y)
        return jnp.floor(jnp.log10(timescale)), is_usable

    def crossings(self, t: Array, y: Array, mode: Mode) -> list[Array]:
        squares = _squared_distances(y, self.ratio)
        heights = [squares[k] - radius**2 for k, radius in enumerate(self.radii)]
        return heights + [value_of(event, t, y, self.ratio) for event in self.events]


def _thrust(given: Any) -> _Thrust | None:
    if given is None:
        return None
    if isinstance(given, Transfer):
        return _ScheduledThrust(given.times, given.thrust)
    if callable(given):
        return _SteeredThrust(capture(given, None, [(), (6,)], (3,), "thrust(t, state)"))
    return _SteadyThrust(validate.vectors(given, 3, "thrust"))


def checked_radii(given: tuple[Numeric, Numeric] | None) -> tuple[Any, ...]:
    if given is None:
        return ()
    if not hasattr(given, "__len__") or len(given) != 2:
        raise ValueError(f"radii must be a pair, with the larger body's first; got {given!r}.")
    return tuple(validate.non_negative(radius, "radii") for radius in given)


def _crossings(found: Occurrences) -> Crossings:
    used = found.direction != 0
    times, states = nan_unless(found.times, used), nan_unless(found.states, used)
    return Crossings(times, states, found.direction, found.number)


@public
def propagate(
    states: Numeric,
    times: Numeric,
    mass_ratio: Numeric,
    *,
    radii: tuple[Numeric, Numeric] | None = None,
    events: Event | Sequence[Event] = (),
    thrust: Numeric | Transfer | Callable[..., Any] | None = None,
    rtol: Numeric = DEFAULT_RTOL,
    max_steps: int = DEFAULT_MAX_STEPS,
) -> Any:
    """Integrate a batch of flights, as ``jo.propagate`` does.

    Args:
        states: ``(..., 6)`` scaled, in the turning frame.
        times: ``(T,)`` scaled.
        mass_ratio: the smaller body's share of the whole mass.
        radii: the two bodies' scaled radii. With them, a flight that hits one stops with
            ``Status.IMPACT``.
        events: any of ``Plane``, ``Periapsis`` and ``jo.events.Custom``, whose function is given
            scaled times and states and a mass of 1.
        thrust: a scaled acceleration on the turning axes: ``(..., 3)``, or ``function(t, state)``
            of one time and one state. A ``Transfer`` gives its own.
        rtol: the relative error allowed in a step.
        max_steps: after which a flight gives up, with ``Status.STEP_LIMIT``.

    Returns:
        A ``Trajectory``: the scaled states ``(..., T, 6)``, and where each flight ended. With
        events, an ``EventTrajectory``.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.6.
    """
    model = _Restricted(
        ratio_of(mass_ratio), checked_radii(radii), checked_events(events), _thrust(thrust)
    )
    run = integrate(
        model, validate.vectors(states, 6, "states"), times, rtol=rtol, max_steps=max_steps
    )
    valid = run.status != Status.INVALID_INPUT
    path = Trajectory(
        nan_unless(run.states, run.reached),
        run.status,
        nan_unless(run.end_time, valid),
        nan_unless(run.end_state, valid),
    )
    found = tuple(map(_crossings, run.records))
    return path if not model.events else EventTrajectory(**path._asdict(), events=found)


@public
def stm(states: Numeric, times: Numeric, mass_ratio: Numeric, **options: Any) -> Array:
    """The transition matrices of ``propagate``.

    Args:
        states: ``(..., 6)`` scaled, in the turning frame.
        times: ``(T,)`` scaled.
        mass_ratio: the smaller body's share of the whole mass.
        **options: for ``propagate``.

    Returns:
        Scaled matrices ``(..., T, 6, 6)``.
    """
    return jacobian(
        lambda x: propagate(x, times, mass_ratio, **options), validate.vectors(states, 6, "states")
    )[0]
