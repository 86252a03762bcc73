"""A force model."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import constants
from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.model import Model, batch_shapes, flatten_batch, in_lanes, shared, static
from jaxorbit._core.typing import Numeric
from jaxorbit.events._kinds import Event
from jaxorbit.forces import Custom, ThirdBody
from jaxorbit.forces._central import Central
from jaxorbit.forces._context import World
from jaxorbit.forces._term import Term
from jaxorbit.propagation import _world
from jaxorbit.propagation._motion import Cartesian, Motion
from jaxorbit.propagation._world import Window
from jaxorbit.time._eop import EarthOrientation, default_eop
from jaxorbit.time._epoch import Epoch, EpochLike, single_epoch


def _as_force(force: Any) -> Term:
    if isinstance(force, Term):
        return force
    if isinstance(force, type) or not callable(force):
        raise TypeError(
            "Dynamics takes forces as separate arguments, each made like forces.PointMass(), or "
            f"a function(t, state, mass); got {force!r}."
        )
    return Custom(force)


class Dynamics(Model):
    """The forces on an orbit, and the date from which its times count.

    States are on GCRF axes, from the central body.

    Args:
        *forces: exactly one of ``PointMass``, ``Zonal`` and ``Gravity``, and any others. A plain
            function is taken as ``forces.Custom``.
        epoch: a UTC string, ``datetime`` or ``Epoch``; needed by forces that depend on the date.
        center: the central body's name; by default the one whose ``mu`` matches.
        window: first and last second that the tables of Earth orientation and ephemerides must
            cover. It matters only if ``jit`` hides the times or this object; then it is ±32 days
            by default, and leaving it is ``Status.OUTSIDE_TABLE``.
        eop: Earth orientation data, in place of the default.
    """

    forces: tuple[Term, ...]
    epoch: Epoch | None = shared()
    _world: World
    _window: Window = static()
    _eop: EarthOrientation | None = static()

    def __init__(
        self,
        *forces: Term | Callable[..., Any],
        epoch: EpochLike = None,
        center: str | None = None,
        window: tuple[float, float] | None = None,
        eop: EarthOrientation | None = None,
    ) -> None:
        terms = tuple(_as_force(force) for force in forces)
        central = [term for term in terms if isinstance(term, Central)]
        if len(central) != 1:
            raise ValueError(
                "Dynamics needs exactly one central body (forces.PointMass, Zonal or Gravity, each "
                f"of which includes the central term); got {len(central)}."
            )
        center = constants.body(center).name if center else _world.infer_center(central[0])
        if any(isinstance(term, ThirdBody) and term.body == center for term in terms):
            raise ValueError(f"{center} is the central body, so it cannot also be a ThirdBody.")
        if window is not None and not (np.shape(window) == (2,) and np.isfinite(window).all()):
            raise ValueError(
                f"window must be (first, last) in seconds from the epoch; got {window!r}."
            )
        self._set(forces=terms, _window=_world.covering(*sorted(window or (0, 0))), _eop=eop)
        self._set(epoch=None if epoch is None else single_epoch(epoch, "Dynamics"))
        self._set(_world=self._build(center, self.epoch, (), self._window))
        validate.common_shape(batch_shapes(self))

    @property
    def center(self) -> str | None:
        """The central body's name, if it has one."""
        return self._world.center

    @property
    def mu(self) -> Any:
        """The central body's gravitational parameter, km³/s²."""
        return self._central._gm

    @property
    def _central(self) -> Central:
        return next(term for term in self.forces if isinstance(term, Central))

    def with_forces(self, *forces: Term | Callable[..., Any]) -> "Dynamics":
        """This model with more forces, such as burns."""
        terms = self.forces + tuple(_as_force(force) for force in forces)
        if not any(
            isinstance(t, Central) or t._needs.bodies or t._needs.rotation
            for t in terms[len(self.forces) :]
        ):
            return self._with(forces=terms)
        return Dynamics(
            *terms, epoch=self.epoch, center=self.center, window=self._window, eop=self._eop
        )

    def _build(
        self,
        center: str | None,
        epoch: Epoch | None,
        events: Sequence[Event],
        window: Window,
    ) -> World:
        users = [(type(user).__name__, user._needs) for user in (*self.forces, *events)]  # type: ignore[attr-defined]
        return _world.build(self._central, users, center, epoch, window, self._eop)

    def _world_for(self, events: Sequence[Event], *times: Numeric) -> World:
        """The world that covers these times, as far as they are known, and serves these events."""
        needs = [force._needs for force in self.forces] + [event._needs for event in events]
        known = [t[np.isfinite(t)] for t in map(concrete, times) if t is not None]
        span = np.array([f(t, initial=0.0) for t in known for f in (np.min, np.max)] or [0.0])
        turning = any(need.rotation or need.surface for need in needs)
        epoch = jax.tree.map(concrete, self.epoch)
        if epoch is None or (epoch._day is not None and epoch._seconds is not None):
            dated = epoch is not None and (turning or any(need.bodies for need in needs))
            if dated and abs(span).max() > 400 * 365 * constants.DAY:
                raise ValueError("times reach over 400 years; they are seconds from the epoch.")
            window = _world.covering(*np.sort(np.r_[span * dated, self._window])[[0, -1]])
            world = self._build(self.center, epoch, events, window)
            if epoch is not None and len(known) == len(times):
                dates = epoch.mjd("TAI") + span / constants.DAY
                for force in self.forces:
                    force._review(dates)
                if turning and self.center == "earth":
                    (self._eop or default_eop())._warn_outside(dates)
        else:
            world, have = self._world, {*dict(self._world.bodies), self.center}
            if any(body not in have for need in needs for body, _ in need.bodies):
                raise ValueError(
                    "This event needs the Sun, but the Dynamics came through jit without it. Close "
                    'over the Dynamics, or give it forces.ThirdBody("sun").'
                )
        return world if turning else world._with(orientation=None)

    def accelerations(self, t: Numeric, states: Numeric, mass: Numeric | None = None) -> Array:
        """Each force's acceleration ``(..., forces, 3)`` in km/s², in the order given.

        ``t`` (seconds from the epoch), ``states`` ``(..., 6)`` and ``mass`` (kg) broadcast. The
        result is NaN outside the tables.
        """
        t, states = validate.real(t, "t"), validate.vectors(states, 6, "states")
        motion = Cartesian(self.forces, (), self._world_for((), t), self._mass(mass), None)
        shapes = {"t": t.shape, "states": states.shape[:-1]} | batch_shapes(motion)
        return _accelerations(motion, t, states, validate.common_shape(shapes))

    def acceleration(self, t: Numeric, states: Numeric, mass: Numeric | None = None) -> Array:
        """The total acceleration ``(..., 3)`` in km/s²; see ``accelerations``."""
        return self.accelerations(t, states, mass).sum(axis=-2)

    def _mass(self, mass: Numeric | None) -> Any:
        if mass is not None:
            array = validate.real(mass, "mass")
            return array if array.ndim else validate.positive(array, "mass")
        for force in self.forces:
            if force._needs.mass:
                raise ValueError(
                    f"{type(force).__name__} needs the spacecraft's mass; pass mass= in kg."
                )
        return None


@jax.jit(static_argnums=3)
def _accelerations(motion: Motion, t: Array, states: Array, batch: tuple[int, ...]) -> Array:
    motion = in_lanes(motion.prepared(), batch)
    t, y = flatten_batch(t, 0, batch), flatten_batch(states, 1, batch).T
    first, last = motion.window()
    each = jnp.where((t >= first) & (t <= last), motion.each_acceleration(t, y), jnp.nan)
    return jnp.moveaxis(each, -1, 0).reshape(*batch, -1, 3)
