"""A force model."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import constants
from jaxorbit._core import slips, validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.display import described
from jaxorbit._core.math.interpolation import Table
from jaxorbit._core.model import Model, batch_shapes, flatten_batch, in_lanes, shared, static
from jaxorbit._core.typing import Instant, Kg, Km, Numeric, StateVector
from jaxorbit.atmosphere import Thermosphere
from jaxorbit.events import Event
from jaxorbit.forces import Central, Custom, Force, Needs, ThirdBody
from jaxorbit.propagation import _center, _world
from jaxorbit.propagation._adapter import adapt
from jaxorbit.propagation._adapter.context import World
from jaxorbit.propagation._adapter.methods import UserMethods
from jaxorbit.propagation._adapter.term import Term
from jaxorbit.propagation._center import Center
from jaxorbit.propagation._motion import Cartesian, Motion
from jaxorbit.propagation._world import User, Window
from jaxorbit.time import (
    EarthOrientation,
    Epoch,
    EpochLike,
    anchored,
    default_eop,
    seconds_from,
    single_epoch,
)

_LONGEST_REACH = 400 * 365 * constants.DAY


def _as_force(force: Force | Callable[..., Array], epoch: Epoch | None) -> Force:
    """With any dates in it as seconds from the epoch."""
    if isinstance(force, Force):
        return anchored(force, epoch)
    if isinstance(force, type) or not callable(force):
        raise TypeError(
            "Dynamics takes forces as separate arguments, each made like forces.PointMass(), or "
            f"a function(t, state, mass); got {force!r}."
        )
    return Custom(force)


def _window_around(window: Any, epoch: Epoch | None) -> Window:
    ends = np.zeros(2) if window is None else concrete(seconds_from(epoch, window, "window"))
    if ends is None or ends.shape != (2,) or not np.isfinite(ends).all():
        raise ValueError(f"window must be (first, last) in seconds from the epoch; got {window!r}.")
    return _world.covering(ends.min(), ends.max())


def _users(terms: Sequence[Term], events: Sequence[Event]) -> list[User]:
    users = [User(type(term.force).__name__, term.needs) for term in terms]
    return users + [User(type(event).__name__, event._needs) for event in events]


class Dynamics(Model):
    """The forces on an orbit, and the date from which its times count.

    States are on GCRF axes, from the central body.

    Args:
        *forces: exactly one of ``PointMass``, ``Zonal`` and ``Gravity``, and any others. A plain
            function is taken as ``forces.Custom``.
        epoch: a UTC string, ``datetime`` or ``Epoch``; needed by forces that depend on the date.
        center: the central body's name, or NAIF's for a body of an SPK file; by default the one
            whose ``mu`` matches. If ``mu`` is traced, forces that turn with the body take it for
            the Earth or the body of their own radius, and any other ``mu`` is
            ``Status.INVALID_INPUT``.
        window: first and last second that the tables of Earth orientation and ephemerides must
            cover. It matters only if ``jit`` hides the times or this object; then it is ±32 days by
            default, and leaving it is ``Status.OUTSIDE_TABLE``.
        eop: Earth orientation data, in place of the default.

    Examples:
        >>> dynamics = jo.Dynamics(jo.forces.PointMass())
        >>> gravity = dynamics.acceleration(0.0, [7000.0, 0, 0, 0, 7.5, 0])
        >>> print(f"{1e3 * gravity[0]:.2f} m/s²")
        -8.13 m/s²
    """

    forces: tuple[Force, ...]
    epoch: Epoch | None = shared()
    _traced: tuple[UserMethods | None, ...] = shared()  # for each force with a user's code in it
    _world: World
    _body: Center = static()
    _window: Window = static()
    _eop: EarthOrientation | None = static()

    def __init__(
        self,
        *forces: Force | Callable[..., Array],
        epoch: EpochLike = None,
        center: str | None = None,
        window: tuple[Instant, Instant] | None = None,
        eop: EarthOrientation | None = None,
    ) -> None:
        date = None if epoch is None else single_epoch(epoch, "Dynamics")
        terms = [_as_force(force, date) for force in forces]
        places = [k for k, term in enumerate(terms) if isinstance(term, Central)]
        if len(places) != 1:
            raise ValueError(
                "Dynamics needs exactly one central body (forces.PointMass, Zonal or Gravity, each "
                f"of which includes the central term); got {len(places)}."
            )
        body, terms[places[0]] = _center.settle(
            cast(Central, terms[places[0]]), center, date is not None
        )
        if any(isinstance(term, ThirdBody) and term.body == body.name for term in terms):
            raise ValueError(
                f"{body.name} is the central body, so it cannot also be a ThirdBody. If it is not, "
                "pass center=."
            )
        self._set(forces=tuple(terms), epoch=date, _body=body, _eop=eop)
        self._set(_traced=tuple(UserMethods.of(force, body.name) for force in terms))
        self._set(_window=_window_around(window, date))
        self._set(_world=self._build(date, _users(self._terms(), ()), self._window))
        validate.common_shape(batch_shapes(self))

    @property
    def center(self) -> str | None:
        """The central body's name, if it has one."""
        return self._body.name

    @property
    def mu(self) -> Any:
        """The central body's gravitational parameter, km³/s²."""
        return self._central._gm

    @property
    def _central(self) -> Central:
        return next(term for term in self.forces if isinstance(term, Central))

    def with_forces(self, *forces: Force | Callable[..., Array]) -> "Dynamics":
        """A copy of this model with more forces, such as burns.

        Args:
            *forces: as ``Dynamics`` takes them.
        """
        added = tuple(_as_force(force, self.epoch) for force in forces)
        terms = [adapt(force, self.center) for force in added]
        needs_tables = any(t.needs.bodies or t.needs.rotation or t.needs.date for t in terms)
        if needs_tables or any(isinstance(force, Central) for force in added):
            return self._rebuilt({"forces": self.forces + added})
        traced = tuple(term.traced for term in (*self._terms(), *terms))
        return self._with(forces=self.forces + added, _traced=traced)

    def _rebuilt(self, changes: Mapping[str, Any]) -> "Dynamics":
        center = None if self._body.is_guess else self.center
        options = {"epoch": self.epoch, "center": center, "window": self._window, "eop": self._eop}
        options |= changes
        forces = cast(Sequence[Force], options.pop("forces", self.forces))
        if changes.keys() == {"forces"} and any(force is self._central for force in forces):
            # The tables may be all that is left of an epoch that jit hides, so they are kept.
            terms = [adapt(_as_force(force, self.epoch), self.center) for force in forces]
            if [term.needs for term in terms] == [term.needs for term in self._terms()]:
                traced = tuple(term.traced for term in terms)
                return self._with(forces=tuple(term.force for term in terms), _traced=traced)
        return Dynamics(*forces, **options)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        return described("Dynamics", {"epoch": self.epoch, "center": self.center}, *self.forces)

    def _terms(self) -> tuple[Term, ...]:
        """The forces for the integrator. One that was put in by ``tree_at`` is traced now."""
        pairs = zip(
            self.forces, itertools.chain(self._traced, itertools.repeat(None)), strict=False
        )
        return tuple(adapt(_as_force(f, self.epoch), self.center, traced) for f, traced in pairs)

    def _motion(
        self,
        *times: Numeric,
        mass: Kg | None,
        events: tuple[Event, ...] = (),
        min_altitude: Km | None = None,
        long: bool = False,
    ) -> Cartesian:
        """The equations, with tables that cover these times as far as they are known."""
        body = slips.body_with(self.mu)
        if body and self.center in constants.BODIES and self.center != body.name:
            raise ValueError(
                f"This Dynamics was made about {self.center}, but its mu is now that of "
                f"{body.name}. Make a new one, or change it with jo.models.replace."
            )
        terms = self._terms()
        world = self._world_for(_users(terms, events), times, long)
        floor = self._floor(terms, min_altitude)
        motion = Cartesian(terms, events, world, _checked_mass(terms, mass), floor)
        return jax.tree.map(validate.real, motion)

    def _floor(self, terms: Sequence[Term], min_altitude: Km | None) -> Array | None:
        """The altitude of impact; None if there is no surface."""
        solid = self._central._reference_radius is not None
        if min_altitude is None and (solid or any(term.needs.drag for term in terms)):
            min_altitude = 0.0
        return None if min_altitude is None else validate.real(min_altitude, "min_altitude")

    def _mass(self, mass: Kg | None) -> Any:
        return _checked_mass(self._terms(), mass)

    def _build(
        self, epoch: Epoch | None, users: Sequence[User], window: Window, long: bool = False
    ) -> World:
        return _world.build(self._central, users, self._body, epoch, window, self._eop, long)

    def _world_for(self, users: Sequence[User], times: Sequence[Numeric], long: bool) -> World:
        needs = [user.needs for user in users]
        turning = any(need.rotation or need.surface for need in needs)
        if self.epoch is None:
            world = self._build(None, users, self._window)
        elif any(concrete(part) is None for part in jax.tree.leaves(self.epoch)):
            world = self._stored_world(needs)
        else:
            epoch = jax.tree.map(concrete, self.epoch)
            known = [t[np.isfinite(t)] for t in map(concrete, times) if t is not None]
            first = min((t.min(initial=0.0) for t in known), default=0.0)
            last = max((t.max(initial=0.0) for t in known), default=0.0)
            window = self._window
            if turning or any(need.bodies for need in needs):
                if max(-first, last) > _LONGEST_REACH:
                    raise ValueError("times reach over 400 years; they are seconds from the epoch.")
                window = _world.covering(min(first, window[0]), max(last, window[1]), long)
            world = self._build(epoch, users, window, long)
            if len(known) == len(times) and not long:
                self._review(epoch.mjd("TAI") + np.array([first, last]) / constants.DAY, turning)
        return world if turning else world._with(orientation=None)

    def _reaching(self, first: float, last: float, events: Sequence[Event]) -> "Dynamics":
        """With tables for these times and events, so that it can be passed through ``jit``."""
        if self.epoch is None or any(concrete(x) is None for x in jax.tree.leaves(self.epoch)):
            return self
        users = _users(self._terms(), events)
        if not any(needs.rotation or needs.surface or needs.bodies for _, needs in users):
            return self
        window = _world.covering(min(first, self._window[0]), max(last, self._window[1]))
        world = self._build(jax.tree.map(concrete, self.epoch), users, window)
        return self._with(_window=window, _world=world)

    def _orientation(self, first: Numeric, last: Numeric, user: str) -> Table:
        """The table of the central body's rotation, for these times as far as they are known."""
        users = [User(user, Needs(rotation=True))]
        return cast(Table, self._world_for(users, (first, last), False).orientation)

    def _stored_world(self, needs: Sequence[Needs]) -> World:
        """The tables that were built with this object, since ``jit`` now hides its epoch."""
        tabulated = {*dict(self._world.bodies), self.center}
        if any(body not in tabulated for need in needs for body, _ in need.bodies):
            raise ValueError(
                "This event needs the Sun or another body, but the Dynamics came through jit "
                "without it. Close over the Dynamics, or give it that forces.ThirdBody."
            )
        return self._world

    def _review(self, mjd: np.ndarray, turning: bool) -> None:
        """Warn if the data do not reach the dates that are about to be flown."""
        for node in jax.tree.leaves(self.forces, is_leaf=lambda x: isinstance(x, Thermosphere)):
            if isinstance(node, Thermosphere):
                node.weather._review(mjd)
        if turning and self.center == "earth":
            (self._eop or default_eop())._warn_outside(mjd)

    @public
    def accelerations(self, t: Instant, states: StateVector, mass: Kg | None = None) -> Array:
        """Each force's acceleration, in the order given. The arguments broadcast.

        Args:
            t: seconds from the epoch, or dates.
            states: ``(..., 6)`` inertial, km and km/s.
            mass: kg; drag, solar pressure and thrust need it.

        Returns:
            The accelerations ``(..., forces, 3)`` on the axes of the states, km/s². They are NaN
            outside the model's tables.
        """
        t = seconds_from(self.epoch, t, "t")
        states = validate.vectors(states, 6, "states")
        motion = self._motion(t, mass=mass)
        shapes = {"t": t.shape, "states": states.shape[:-1]} | motion.batch_shapes()
        return _accelerations(motion, t, states, validate.common_shape(shapes))

    @public
    def acceleration(self, t: Instant, states: StateVector, mass: Kg | None = None) -> Array:
        """The sum of ``accelerations``.

        Args:
            t: seconds from the epoch, or dates.
            states: ``(..., 6)`` inertial, km and km/s.
            mass: kg; drag, solar pressure and thrust need it.

        Returns:
            The acceleration ``(..., 3)`` on the axes of the states, km/s².
        """
        return self.accelerations(t, states, mass).sum(axis=-2)


def _checked_mass(terms: Sequence[Term], mass: Kg | None) -> Array | None:
    if mass is not None:
        array = validate.real(mass, "mass")
        return array if array.ndim else validate.positive(array, "mass")
    for term in terms:
        if term.needs.mass:
            name = type(term.force).__name__
            raise ValueError(f"{name} needs the spacecraft's mass; pass mass= in kg.")
    return None


@jit(static=["batch"])
def _accelerations(motion: Motion, t: Array, states: Array, batch: tuple[int, ...]) -> Array:
    motion = in_lanes(motion.prepared(), batch)
    t = flatten_batch(t, 0, batch)
    y = flatten_batch(states, 1, batch).T
    first, last = motion.window()
    each = jnp.where(
        (t >= first) & (t <= last) & motion.world.fits, motion.each_acceleration(t, y), jnp.nan
    )
    return jnp.moveaxis(each, -1, 0).reshape(*batch, -1, 3)
