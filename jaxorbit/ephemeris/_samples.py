"""A trajectory given as a table of states."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import frames
from jaxorbit._core import validate
from jaxorbit._core.model import Model, shared, static
from jaxorbit._core.typing import Numeric
from jaxorbit.time._epoch import Epoch, EpochLike


def interpolate(times: Array, values: Array, t: Array, points: int) -> Array:
    """States at ``t`` from the nearest ``points`` rows: Hermite's, or Lagrange's from positions."""
    points = min(points, len(times))
    first = jnp.clip(
        jnp.searchsorted(times, t, side="right") - (points + 1) // 2, 0, len(times) - points
    )
    hermite = values.shape[-1] == 6
    rows = first + np.repeat(np.arange(points), 1 + hermite).reshape((-1,) + (1,) * t.ndim)
    nodes, table = times[rows][..., None], values[rows, :3]
    position, velocity, basis, slope = table[0], 0 * table[0], jnp.ones(()), jnp.zeros(())
    for k in range(1, len(rows)):  # Newton's divided differences; a repeated node gives a velocity
        gap = nodes[k:] - nodes[:-k]
        table = (table[1:] - table[:-1]) / jnp.where(gap == 0, 1.0, gap)
        if hermite and k == 1:
            table = jnp.where(gap == 0, values[rows[1:], 3:], table)
        basis, slope = (
            basis * (t[..., None] - nodes[k - 1]),
            slope * (t[..., None] - nodes[k - 1]) + basis,
        )
        position, velocity = position + basis * table[0], velocity + slope * table[0]
    return jnp.concatenate([position, velocity], axis=-1)


@jax.jit
def _at(times: Array, values: Array, t: Array) -> Array:
    states = interpolate(times, values, t, 4 if values.shape[-1] == 6 else 11)
    return jnp.where(((t >= times[0] - 1e-6) & (t <= times[-1] + 1e-6))[..., None], states, jnp.nan)


class Samples(Model):
    """One object's tabulated ephemeris, as OEM and SP3 files hold it.

    Attributes:
        epoch: from which the times count.
        times: ``(T,)`` ascending seconds.
        states: ``(T, 6)`` in km and km/s. Given positions ``(T, 3)``, velocities are interpolated.
        frame: one of ``frames.FRAMES``.
        center: the central body, in lower case.
        name, designator: the object's.
    """

    epoch: Epoch = shared()
    times: Any = shared()
    states: Any = shared()
    frame: str = static()
    center: str = static()
    name: str = static()
    designator: str = static()
    _known: int = static()  # how many components were given

    def __init__(
        self,
        epoch: EpochLike,
        times: Numeric,
        states: Numeric,
        *,
        frame: str = "GCRF",
        center: str = "earth",
        name: str = "",
        designator: str = "",
    ) -> None:
        times, states = validate.real(times, "times"), validate.real(states, "states")
        if (
            times.ndim != 1
            or not len(times)
            or states.shape not in ((len(times), 3), (len(times), 6))
        ):
            raise ValueError(
                "Samples need times (T,) and states (T, 6) or (T, 3); "
                f"got {times.shape} and {states.shape}."
            )
        validate.require(times[1:] > times[:-1], "times must ascend with no repeats; sort them")
        self._set(
            epoch=Epoch(epoch),
            times=times,
            _known=states.shape[1],
            center=center.lower(),
            name=name,
        )
        self._set(frame=validate.choice(frame, frames.FRAMES, "frame"), designator=designator)
        if self._known == 3 and len(times) < 2:
            raise ValueError("One position gives no velocity; give a state or more positions.")
        self._set(
            states=states
            if self._known == 6
            else jnp.concatenate([states, _at(times, states, times)[:, 3:]], 1)
        )

    def at(self, when: Numeric | EpochLike) -> Array:
        """Interpolated states ``(..., 6)``, at seconds from ``epoch`` or at Epochs.

        It is Hermite's of degree 7, or Lagrange's of degree 10 if only positions were given.
        """
        t = validate.real(
            Epoch(when) - self.epoch if isinstance(when, Epoch | str) else when, "when"
        )
        validate.require(
            ~((t < self.times[0] - 1e-6) | (t > self.times[-1] + 1e-6)),
            "The time lies outside this ephemeris; propagate from its first or last state instead",
        )
        return _at(self.times, self.states[:, : self._known], t)

    def in_frame(self, frame: str) -> "Samples":
        """The same ephemeris on other axes, about the same centre."""
        frame = validate.choice(frame, frames.FRAMES, "frame")
        return self._with(
            states=frames.transform(self.states, self.frame, frame, self.epoch + self.times),
            frame=frame,
        )
