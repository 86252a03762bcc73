"""What the multistep method asks of a system, beyond what collocation does."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.ode.system import Mode, System
from jaxorbit._core.typing import Numbers

T = TypeVar("T")


class Spectrum(NamedTuple):
    """A bound on the harmonics of the central body's field."""

    radius: Numbers
    spin: float  # rad/s
    degrees: np.ndarray  # (D,)
    sizes: Array  # (D, lanes or 1) the root of the sum of squares of each degree's coefficients


class Shadow(NamedTuple):
    """The acceleration that a shadow takes away over an interval, as two weighted means."""

    near: Array  # with a weight that falls from 1 at its start to 0 at its end
    far: Array  # with the rest of the weight


class Coasting(System):
    """An orbit about a central body, as position and velocity, with no switch and no jump.

    Its ``rates`` are those in full sunlight. What a shadow takes away is integrated apart, since
    no polynomial follows its edges.
    """

    @property
    def run_length(self) -> int:
        """Steps that are taken, judged and sampled together."""
        raise NotImplementedError

    @property
    def is_cheap(self) -> bool:
        """Whether the approximation is all of its forces."""
        raise NotImplementedError

    @property
    def mu(self) -> Array:
        raise NotImplementedError

    @property
    def oblateness(self) -> Numbers:
        """1.5 J2 R², in km²."""
        raise NotImplementedError

    @property
    def spectrum(self) -> Spectrum | None:
        """None if the field ends at J2."""
        raise NotImplementedError

    @property
    def has_harmonics(self) -> bool:
        """Whether ``rates_apart`` gives the harmonics apart from the smooth forces."""
        raise NotImplementedError

    @property
    def has_shadow(self) -> bool:
        raise NotImplementedError

    @property
    def is_own_code(self) -> bool:
        """Whether no user wrote any of it."""
        raise NotImplementedError

    @property
    def table_reach(self) -> Numbers:
        """How far from ``Mode.mid`` the tables hold, in seconds."""
        raise NotImplementedError

    def mode_at(self, mid: Array, slack: Array | None = None) -> Mode:
        none = jnp.zeros((0, len(mid)), bool)
        return Mode(mid, none, none, slack)

    def around(self, mid: Array) -> Self:
        """With the rows of its tables looked up once, for many calls with this ``Mode.mid``."""
        raise NotImplementedError

    def in_float32(self) -> Self:
        """With its harmonics summed so, if they can be."""
        raise NotImplementedError

    def in_one_precision(self, slack: Array | None, compute: Callable[[Self], T]) -> T:
        """``compute`` of a system whose harmonics have the precision that ``slack`` allows."""
        raise NotImplementedError

    def clear_radii(self, t: Array) -> tuple[Numbers, Numbers]:
        """The distances from the centre between which an orbit needs no search for a root."""
        raise NotImplementedError

    def rates_apart(self, t: Array, y: Array, mode: Mode) -> tuple[Array, Array | None]:
        """The acceleration of the smooth forces, and that of the harmonics past J2."""
        raise NotImplementedError

    def shadow(self, t: Array, y: Array, dt: Array, mode: Mode) -> Shadow:
        """Over the ``dt`` that follows each point, which is at most a step and may be negative."""
        raise NotImplementedError
