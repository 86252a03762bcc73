"""What the integrator asks of a system of differential equations."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxorbit._core.model import Model
from jaxorbit._core.ode.damping import Damping
from jaxorbit._core.ode.seidel import Field
from jaxorbit._core.typing import Numeric
from jaxorbit.status import Status


class Mode(NamedTuple):
    """The discrete state. It holds for a whole step, so that the rates are smooth within it."""

    mid: Array  # (lanes,) a time inside the step, for choosing table rows
    passed: Array  # (breaks, lanes) whether each break lies in the past
    sides: Array  # (roots, lanes) whether each root function is positive
    slack: Array | None = None  # the relative error that the rates may have; None for none


class Root(NamedTuple):
    """What happens when a root function changes sign. Every root ends a step."""

    direction: int = 0  # act on rising (+1), falling (-1) or any (0) crossings
    status: Status = Status.OK  # anything else stops the lane
    capacity: int = 0  # how many crossings to record
    guard: bool = False  # rare, and also stops a lane that starts on the negative side
    is_rare: bool = False  # so that a step taken again costs less than aiming each one at it


class Forcing(NamedTuple):
    rates: Array
    rough: Array | None  # the part whose spectrum is not known to fall off quickly
    damping: Damping | None = None  # given if the system ``is_damped``


class System(Model):
    """Equations ``y' = f(t, y)`` for a block of lanes.

    ``y`` has shape ``(nodes, size, lanes)`` and ``t`` has ``(nodes, 1, lanes)``; methods that
    take one point get ``(size, lanes)`` and ``(lanes,)``. If ``positions`` is k, the next k rows
    are the rates of the first k, and ``rates`` leaves the first k out.
    """

    @property
    def positions(self) -> int:
        return 0

    @property
    def coupled(self) -> int | None:
        """How many leading rows of ``y`` the rates depend on; None for all."""
        return None

    @property
    def root_rows(self) -> int | None:
        """The same for the root functions: ``positions``, or None for all."""
        return None

    @property
    def has_approximation(self) -> bool:
        return False

    @property
    def error_over_change(self) -> float:
        """The error that an iteration leaves, over the change that it made, near its end."""
        return 0.02

    @property
    def is_damped(self) -> bool:
        """Whether drag may make the equations stiff."""
        return False

    @property
    def roots(self) -> tuple[Root, ...]:
        return ()

    @property
    def block(self) -> int:
        """Lanes that one core integrates together."""
        return 64

    def sort_key(self, y: Array) -> tuple[Array, Array]:
        """For starting points: a key that is alike for alike work, and whether each is usable."""
        return self.timescale(y), jnp.ones(y.shape[-1], bool)

    def rates(self, t: Array, y: Array, mode: Mode) -> Array:
        raise NotImplementedError

    def forcing(self, t: Array, y: Array, mode: Mode) -> Forcing:
        """The rates, with what the step control needs to know about them."""
        rates = self.rates(t, y, mode)
        return Forcing(rates, rates)

    def steady_guess(self, y: Array, dt: Array) -> Array:
        """Like ``first_guess``, for a point that drag has brought to its terminal speed."""
        return jnp.zeros_like(y[self.positions :] * dt)

    def approximation(self, y: Array) -> Array:
        """Cheap rates that carry most of the dependence on ``y``."""
        raise NotImplementedError

    def field(self) -> Field | None:
        """The approximation as a field, if it is one; with no approximation, the rates."""
        return None

    def first_guess(self, y: Array, dt: Array) -> Array:
        """Rates to start iterating from, ``dt`` after the point ``y``."""
        return jnp.zeros_like(y[self.positions :] * dt)

    def drift(self, t: Array, y: Array, mode: Mode) -> Array:
        """Roughly the derivative of every row of one point."""
        k = self.positions
        point = y[None]
        if self.has_approximation:
            rates = self.approximation(point)
        else:
            rates = self.rates(t[None, None], point, mode)
        return jnp.concatenate([y[k : 2 * k], rates[0]])

    def scale(self, y: Array) -> Array:
        """The size against which the error of each row of one point is measured."""
        raise NotImplementedError

    def timescale(self, y: Array) -> Array:
        """A good first step from one point. Later steps follow it as it changes."""
        raise NotImplementedError

    def longest_step(self, y: Array, rtol: Array) -> Numeric:
        """A limit on the step, judged from the states along it."""
        return jnp.inf

    def window(self) -> tuple[Numeric, Numeric]:
        """The times between which the rates are defined."""
        return -jnp.inf, jnp.inf

    def breaks(self) -> list[Array]:
        """Times at which the rates or the state jump. They may be differentiated."""
        return []

    def jump(self, y: Array, crossed: Array, direction: Array) -> Array:
        """The point ``y`` after the breaks marked in ``crossed``."""
        return y

    def jump_status(self, y: Array, crossed: Array, direction: Array) -> Array:
        """OK for each lane, or the reason why ``jump`` has no single answer there."""
        return jnp.zeros(y.shape[-1], jnp.int32)

    def next_knot(self, t: Array, direction: Array) -> Numeric:
        """Time from ``t`` to the next kink in a table, where a step should end."""
        return jnp.inf

    def root_values(self, t: Array, y: Array, mode: Mode) -> Array:
        """The root functions, as ``(nodes, roots, lanes)``."""
        raise NotImplementedError

    def near_root(self, y: Array) -> Array:
        """Lanes that might meet a root along these states; False spares the search."""
        return jnp.ones(y.shape[-1], bool)
