"""Forces that users write."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import constants
from jaxorbit._core.backend.compile.closure import Closure, capture
from jaxorbit._core.math import lanes
from jaxorbit._core.model import member_shapes, ranks, shared, static
from jaxorbit._core.ode.system import Root
from jaxorbit.forces._context import Context, Needs, World
from jaxorbit.forces._term import OUT_OF_PROPELLANT, Switches, Term, propellant
from jaxorbit.time import Epoch


class Custom(Term):
    """A force from your own function. Whatever else it reads is taken as it stands now.

    Args:
        function: ``function(t, state, mass)`` or ``function(t, state, mass, params)``. It is
            written for one point: ``t`` in seconds from the epoch, ``state`` ``(6,)`` in km and
            km/s, ``mass`` in kg (NaN if none was given), and an acceleration ``(3,)`` in km/s² in
            the frame of the states.
        params: any pytree, such as a neural network, which the whole batch shares.
    """

    _function: Closure = shared()

    def __init__(self, function: Callable[..., Any], params: Any = None) -> None:
        usage = "acceleration(t, state, mass[, params])"
        self._set(_function=capture(function, params, [(), (6,), ()], (3,), usage))

    @property
    def _needs(self) -> Needs:
        return Needs(velocity=True)

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        return context.call(self._function)


class Surroundings:
    """What a ``Force`` may ask about one point. Only what it does ask for is computed."""

    def __init__(self, look_up: Callable[[str, int], Array]) -> None:
        self._look_up = look_up

    def position(self, body: str) -> Array:
        """Where a body is.

        Args:
            body: "sun", "moon" or a planet.

        Returns:
            Its position ``(3,)`` from the centre, on GCRF axes, km.
        """
        return self._look_up(constants.body(body).name, 3)

    @property
    def sun(self) -> Array:
        """``position("sun")``."""
        return self.position("sun")

    @property
    def moon(self) -> Array:
        """``position("moon")``."""
        return self.position("moon")

    @property
    def mu(self) -> Array:
        """The central body's gravitational parameter, km³/s²."""
        return self._look_up("mu", 1)[0]

    @property
    def altitude(self) -> Array:
        """Height over the central body's ellipsoid, km."""
        return self._look_up("altitude", 1)[0]

    @property
    def air_velocity(self) -> Array:
        """Velocity ``(3,)`` relative to the turning body, in km/s on GCRF axes."""
        return self._look_up("air_velocity", 3)

    @property
    def fixed(self) -> Array:
        """Position ``(3,)`` in km on the central body's own axes: the ITRF, for the Earth."""
        return self._look_up("fixed", 3)

    def passed(self, switch: int) -> Array:
        """Whether one of the force's switches lies in the past.

        Args:
            switch: an index into ``switch_times()``.

        Returns:
            One boolean, which holds for the whole of a step.
        """
        return self._look_up(f"passed {switch}", 1)[0] > 0


def _from_context(key: str, context: Context, switches: Switches) -> Array:
    """What ``Surroundings`` looks up, at every node."""
    if key in constants.BODIES:
        return context.position(key)
    if key.startswith("passed"):
        return switches.passed[int(key.split()[1])].astype(float)
    return getattr(context, key)


class Force(Term):
    """Subclass this for a force of your own. The subclass becomes a frozen dataclass.

    Each field is one number for an orbit, and may be given as an array over the batch. Declare a
    vector with ``models.per_orbit(1)``, a table that the batch shares with ``models.shared()``, and
    anything that is not a number with ``models.static()``.

    Only ``acceleration`` is required. Two more methods are used if they are there:

    - ``mass_flow(t, state, mass)``: the propellant used, in kg/s. An orbit whose mass falls to the
      field ``dry_mass``, or to zero without one, stops with OUT_OF_PROPELLANT.
    - ``switch_times()``: a list of the times, in seconds from the epoch, at which the force jumps.
      Steps end there, so derivatives by them are exact. Switch on ``Surroundings.passed``.

    ``acceleration`` and ``mass_flow`` get a ``Surroundings`` if they take a fourth argument.

    Examples:
        >>> class Sail(jo.forces.Force):
        ...     push: float  # km/s²
        ...     opens: float  # s
        ...
        ...     def switch_times(self):
        ...         return [self.opens]
        ...
        ...     def acceleration(self, t, state, mass, around):
        ...         away = state[:3] - around.sun
        ...         return around.passed(0) * self.push * away / jnp.linalg.norm(away)
    """

    # Filled in when the force joins a Dynamics.
    _asked: tuple[tuple[str, int], ...] = static(default=(), init=False, repr=False)
    _rates: Closure | None = shared(default=None, init=False, repr=False)
    _switches: tuple[Closure, ...] = shared(default=(), init=False, repr=False)

    def acceleration(self, t: Array, state: Array, mass: Array) -> Array:
        """The force at one point. A subclass defines this.

        Args:
            t: seconds from the epoch.
            state: ``(6,)`` inertial, km and km/s.
            mass: kg.

        Returns:
            The acceleration ``(3,)`` on the axes of the state, km/s².
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define acceleration(t, state, mass)."
        )

    def _defines(self, method: str, arguments: int) -> bool:
        """Whether an optional method is there, as opposed to a field or helper of that name."""
        function = getattr(type(self), method, None)
        is_field = method in (field.name for field in dataclasses.fields(self))
        if is_field or not inspect.isfunction(function):
            return False
        return len(inspect.signature(function).parameters) > arguments

    def _bare(self) -> Self:
        """The subclass's own fields alone."""
        return self._with(_asked=(), _rates=None, _switches=())

    def _call(self, method: str, point: tuple[Array, ...], around: Surroundings) -> Array:
        function = getattr(self, method)
        required = [
            p for p in inspect.signature(function).parameters.values() if p.default is p.empty
        ]
        return jnp.asarray(
            function(*point, *([around] if len(required) > len(point) else [])), float
        )

    def _point_rates(self, point: tuple[Array, ...], around: Surroundings) -> Array:
        """The acceleration, and then the mass flow."""
        acceleration = self._call("acceleration", point, around)
        if acceleration.shape != (3,):
            raise ValueError(
                f"acceleration must return shape (3,); it returned {acceleration.shape}."
            )
        flow = self._call("mass_flow", point, around) if self._defines("mass_flow", 3) else 0.0
        return jnp.append(acceleration, flow)

    def _bound(self, epoch: Epoch | None) -> Self:
        bare = super()._bound(epoch)._bare()
        tree = jax.tree.structure(bare)
        own = member_shapes(bare)
        point_shapes = [(), (6,), ()]
        asked: dict[str, int] = {}

        def note(key: str, size: int) -> Array:
            asked[key] = size
            return jnp.ones(size)

        def rehearse(leaves: list[Array], *point: Array) -> Array:
            return jax.tree.unflatten(tree, leaves)._point_rates(point, Surroundings(note))

        def rates(leaves: list[Array], given: dict[str, Array], *point: Array) -> Array:
            around = Surroundings(lambda key, _: given[key])
            return jax.tree.unflatten(tree, leaves)._point_rates(point, around)

        def switch(index: int) -> Closure:
            def time(leaves: list[Array]) -> Array:
                return jax.tree.unflatten(tree, leaves).switch_times()[index]

            return capture(time, None, [own], (), "switch_times()", type(self))

        # The rehearsal shows what the methods ask of their surroundings.
        jax.eval_shape(rehearse, [np.ones(shape) for shape in own], *map(np.ones, point_shapes))
        count = len(bare.switch_times()) if self._defines("switch_times", 0) else 0  # type: ignore[attr-defined]
        for key in asked:
            if key.startswith("passed") and not 0 <= int(key.split()[1]) < count:
                raise ValueError(
                    f"{type(self).__name__} asks whether switch {key.split()[1]} has passed, but "
                    f"its switch_times() lists {count}."
                )
        inputs = [own, {key: (size,) for key, size in asked.items()}, *point_shapes]
        return bare._with(
            _asked=tuple(asked.items()),
            _rates=capture(rates, None, inputs, (4,), "mass_flow(t, state, mass)", type(self)),
            _switches=tuple(switch(index) for index in range(count)),
        )

    def _over_lanes(self, function: Callable[..., Array], *arrays: Any) -> Array:
        """``function(own leaves, *one point of each array)`` at every node of every lane."""
        bare = self._bare()
        return lanes.pointwise(function, jax.tree.leaves(bare), ranks(bare), *arrays)

    @property
    def _needs(self) -> Needs:
        asked = dict(self._asked)
        spends = self._defines("mass_flow", 3)
        return Needs(
            velocity=True,
            mass=spends,
            spends_mass=spends,
            rotation="fixed" in asked,
            surface="altitude" in asked or "air_velocity" in asked,
            bodies=tuple((key, None) for key in asked if key in constants.BODIES),
        )

    def _rates_at(self, context: Context, switches: Switches) -> Array:
        def one(leaves: list[Array], point: Array, given: dict[str, Array]) -> Array:
            assert self._rates is not None
            return self._rates(leaves, given, point[0], point[1:7], point[7])

        given = {key: _from_context(key, context, switches) for key, _ in self._asked}
        return self._over_lanes(
            one, lanes.join(context.t, context.r, context.v, context.mass), given
        )

    def _acceleration(self, context: Context, switches: Switches) -> Array:
        return self._rates_at(context, switches)[:, :3]

    def _mass_rate(self, context: Context, switches: Switches) -> Array | None:
        return -self._rates_at(context, switches)[:, 3:] if self._needs.spends_mass else None

    def _breaks(self) -> list[Array]:
        return [self._over_lanes(time)[0] for time in self._switches]

    def _roots(self, world: World) -> tuple[Root, ...]:
        return (OUT_OF_PROPELLANT,) if self._needs.spends_mass else ()

    def _root_values(self, context: Context) -> list[Array]:
        spends = self._needs.spends_mass
        return [propellant(context, getattr(self, "dry_mass", 0.0))] if spends else []
