"""The one interface of all forces, built in or a user's."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from jax import Array

from jaxorbit._core.backend.compile.closure import Closure, capture
from jaxorbit._core.model import Model, shared
from jaxorbit._core.typing import Numbers
from jaxorbit.ephemeris import Source, any_body
from jaxorbit.forces._surroundings import UNKNOWN, Surroundings
from jaxorbit.status import Status

NEEDS_SUN = (("sun", None),)


def body_name(center: str | int | None) -> str | None:
    return None if center is None else any_body(center).name


def needs_of(center: str | None) -> tuple[tuple[str, None], ...]:
    """For ``Needs.bodies``: the body that something is taken about, unless it is the centre."""
    return () if center is None else ((center, None),)


class Needs(NamedTuple):
    """What a force depends on, beyond time and position.

    Attributes:
        velocity: whether it reads the velocity.
        mass: whether a flight must be given a mass.
        spends_mass: whether it changes the mass.
        date: whether it reads ``mjd``, which takes an epoch.
        rotation: whether it turns with the central body, which takes an epoch.
        surface: whether it reads the altitude or the air. Without an epoch the pole is z.
        bodies: the name of each body whose position it reads, with an ephemeris or None for any.
        named_center: whether it is written for one central body.
        drag: whether it opposes the motion through the air. The central body then has a surface,
            and a fall at terminal speed keeps its long steps.
    """

    velocity: bool = False
    mass: bool = False
    spends_mass: bool = False
    date: bool = False
    rotation: bool = False
    surface: bool = False
    bodies: tuple[tuple[str, Source | None], ...] = ()
    named_center: bool = False
    drag: bool = False


class Force(Model):
    """The base of every force. Subclass it for one of your own, which becomes a frozen dataclass.

    Each field is one number for an orbit, and may be given as an array over the batch. Declare a
    vector with ``models.per_orbit(1)``, a table that the batch shares with ``models.shared()``, and
    anything that is not a number with ``models.static()``.

    Write ``acceleration``, and any other method that you need. Each is for one point of one orbit:
    ``t`` is in seconds from the epoch, ``state`` is ``(6,)`` in km and km/s, and ``mass`` is in kg,
    or NaN if the flight has none. ``around`` is a ``Surroundings``, and may be left out.
    ``switch`` is an index into ``switch_times()``.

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

    def acceleration(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array:
        """The acceleration ``(3,)`` on the axes of the state, km/s². A force that only jumps has
        none. It should be smooth between the force's switches and knots."""
        raise NotImplementedError(
            f"{type(self).__name__} must define acceleration(t, state, mass)."
        )

    def mass_flow(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Numbers | None:
        """The propellant that is used, kg/s. An orbit whose mass falls to the field ``dry_mass``,
        or to zero without one, stops with ``Status.OUT_OF_PROPELLANT``."""
        return None

    def switch_times(self) -> Sequence[Numbers]:
        """The times at which the force switches or jumps. Steps end there, and derivatives by them
        are exact. Read a switch with ``around.passed``."""
        return []

    def switch_functions(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Sequence[Numbers]:
        """Smooth functions at whose roots the force switches, as at the edge of a shadow. Steps end
        there, and derivatives include their moving. Read a switch with ``around.positive``."""
        return []

    def stop_conditions(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Mapping[Status, Numbers]:
        """Smooth functions that must stay positive, by the status with which an orbit stops."""
        return {}

    def jump_forward(
        self, switch: int, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> tuple[Array, Numbers] | None:
        """The velocity ``(3,)`` and the mass just after ``switch_times()[switch]``, from the state
        and the mass just before it; or None if they do not jump there."""
        return None

    def jump_back(
        self, switch: int, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> tuple[Array, Numbers, Array | Status] | None:
        """The inverse of ``jump_forward``, and a status that is OK unless it has no single answer.
        Without it, a flight back in time stops at the jump with ``Status.NO_SOLUTION``."""
        return None

    def knot_times(self, t: Array, around: Surroundings = UNKNOWN) -> Array | None:
        """The times ``(K,)`` at which a table of the force goes on to its next row; those on both
        sides of ``t`` are enough. Steps end there, but no derivative is taken by them."""
        return None

    def time_span(self, around: Surroundings = UNKNOWN) -> tuple[Numbers, Numbers] | None:
        """The first and the last time that the force's tables cover. An orbit that leaves them
        stops with ``Status.OUTSIDE_TABLE``. ``around`` is that of the epoch."""
        return None

    def declared_needs(self) -> Needs:
        """What the force depends on. For a subclass of yours, whatever its methods ask for is added
        to this, so only ``drag``, ``mass`` or an ephemeris can be worth declaring."""
        return Needs()


class Custom(Force):
    """A force from your own function. Whatever else it reads is taken as it stands now.

    Args:
        function: ``function(t, state, mass)`` or ``function(t, state, mass, params)``. It is
            written for one point: ``t`` in seconds from the epoch, ``state`` ``(6,)`` in km and
            km/s, ``mass`` in kg (NaN if none was given), and an acceleration ``(3,)`` in km/s² in
            the frame of the states.
        params: any pytree, such as a neural network, which the whole batch shares.
    """

    _function: Closure = shared()

    def __init__(self, function: Callable[..., Array], params: Any = None) -> None:
        usage = "acceleration(t, state, mass[, params])"
        self._set(_function=capture(function, params, [(), (6,), ()], (3,), usage))

    def _arguments(self) -> dict[str, Any]:
        return self._function.given

    def declared_needs(self) -> Needs:
        return Needs(velocity=True)

    def acceleration(
        self, t: Array, state: Array, mass: Array, around: Surroundings = UNKNOWN
    ) -> Array:
        return self._function(t, state, mass)


def require_earth(force: Force, around: Surroundings) -> None:
    if around.center != "earth":
        name = type(force).__name__
        raise ValueError(f"forces.{name} is the Earth's; leave it out about other bodies.")
