"""Propagation in the turning frame."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.math import safe
from jaxorbit._core.math.elementary import rsqrt
from jaxorbit._core.ode.pointwise import Pointwise
from jaxorbit._core.ode.solve import DEFAULT_MAX_STEPS, DEFAULT_RTOL, integrate
from jaxorbit._core.ode.system import Mode, Root
from jaxorbit._core.results import Outcome, nan_unless
from jaxorbit._core.typing import Numeric
from jaxorbit.propagation import jacobian
from jaxorbit.status import Status
from jaxorbit.threebody._potential import ratio_of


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


class _Restricted(Pointwise):
    ratio: Any
    radii: tuple[Any, ...]

    @property
    def positions(self) -> int:
        return 3

    @property
    def roots(self) -> tuple[Root, ...]:
        return (Root(status=Status.IMPACT, guard=True),) * len(self.radii)

    def _squares(self, y: Array) -> list[Array]:
        return [(y[0] - at) ** 2 + y[1] ** 2 + y[2] ** 2 for at in (-self.ratio, 1 - self.ratio)]

    def _pulls(self, y: Array) -> tuple[Array, Array]:
        first, second = self._squares(y)
        return (1 - self.ratio) * rsqrt(first) ** 3, self.ratio * rsqrt(second) ** 3

    def derivatives(self, t: Array, y: Array, mode: Mode) -> list[Array]:
        a, b = self._pulls(y)
        along = y[0] + 2 * y[4] - a * (y[0] + self.ratio) - b * (y[0] - 1 + self.ratio)
        return [along, y[1] - 2 * y[3] - (a + b) * y[1], -(a + b) * y[2]]

    def sizes(self, y: Array) -> list[Any]:
        return [jnp.maximum(safe.norm(y[:3]), 1.0)] * 3 + [jnp.maximum(safe.norm(y[3:]), 1.0)] * 3

    def first_step(self, y: Array) -> Any:
        return rsqrt(1 + sum(self._pulls(y)))

    def crossings(self, t: Array, y: Array, mode: Mode) -> list[Array]:
        return [
            square - radius**2 for square, radius in zip(self._squares(y), self.radii, strict=True)
        ]


@public
def propagate(
    states: Numeric,
    times: Numeric,
    mass_ratio: Numeric,
    *,
    radii: tuple[Numeric, Numeric] | None = None,
    rtol: Numeric = DEFAULT_RTOL,
    max_steps: int = DEFAULT_MAX_STEPS,
) -> Trajectory:
    """Integrate a batch of flights, as ``jo.propagate`` does.

    Args:
        states: ``(..., 6)`` scaled, in the turning frame.
        times: ``(T,)`` scaled.
        mass_ratio: the smaller body's share of the whole mass.
        radii: the two bodies' scaled radii. With them, a flight that hits one stops with
            ``Status.IMPACT``.
        rtol: the relative error allowed in a step.
        max_steps: after which a flight gives up, with ``Status.STEP_LIMIT``.

    Returns:
        The scaled states ``(..., T, 6)``, and where each flight ended.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 5.6.
    """
    model = _Restricted(
        ratio_of(mass_ratio), () if radii is None else tuple(map(validate.real, radii))
    )
    run = integrate(
        model, validate.vectors(states, 6, "states"), times, rtol=rtol, max_steps=max_steps
    )
    valid = run.status != Status.INVALID_INPUT
    return Trajectory(
        nan_unless(run.states, run.reached),
        run.status,
        nan_unless(run.end_time, valid),
        nan_unless(run.end_state, valid),
    )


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
