"""A trajectory given as a table of states."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit import frames
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import namespace
from jaxorbit._core.math.interpolation import hermite, newton
from jaxorbit._core.model import Model, shared, static
from jaxorbit._core.typing import Instant, StateVector
from jaxorbit.frames import check_center
from jaxorbit.time import Epoch, EpochLike, seconds_from

_SLACK = 1e-6  # s beyond either end that still counts as inside, for dates that were rounded
_DEFAULT_DEGREE = {"hermite": 7, "lagrange": 7}
_POSITIONS_DEGREE = 10  # usual for GNSS orbits, which come 15 minutes apart with no velocities
_HIGHEST_DEGREE = 31


class Samples(Model):
    """One object's tabulated ephemeris, as OEM and SP3 files hold it. It has no jump in it.

    Args:
        epoch: from which the times count.
        times: ``(T,)`` ascending seconds, which may be given as dates.
        states: ``(T, 6)`` in km and km/s. Given positions ``(T, 3)``, velocities are interpolated.
        frame: one of ``frames.FRAMES``.
        center: the central body, in lower case.
        name: the object's.
        designator: its international designator, or any other.
        interpolation: "hermite", through positions and velocities together, or "lagrange", through
            each by itself. The default is Hermite's, or Lagrange's if there are only positions.
        degree: of that polynomial; by default 7, or 10 if there are only positions.
        useable: the first and last second at which it may be used. Rows outside them only serve the
            interpolation.
        mean: whether these are the mean states of an averaged flight. The writers label them so.
    """

    epoch: Epoch = shared()
    times: Any = shared()
    states: Any = shared()
    useable: Any = shared()
    frame: str = static()
    center: str = static()
    name: str = static()
    designator: str = static()
    interpolation: str = static()
    degree: int = static()
    mean: bool = static()
    _known: int = static()  # how many components were given

    def __init__(
        self,
        epoch: EpochLike,
        times: Instant,
        states: StateVector,
        *,
        frame: str = "GCRF",
        center: str = "earth",
        name: str = "",
        designator: str = "",
        interpolation: str | None = None,
        degree: int | None = None,
        useable: tuple[Instant, Instant] | None = None,
        mean: bool = False,
    ) -> None:
        epoch = Epoch(epoch)
        times = seconds_from(epoch, times, "times")
        states = validate.real(states, "states")
        if (
            times.ndim != 1
            or not len(times)
            or states.shape not in [(len(times), k) for k in (3, 6)]
        ):
            raise ValueError(
                "Samples need times (T,) and states (T, 6) or (T, 3); "
                f"got {times.shape} and {states.shape}."
            )
        validate.require(times[1:] > times[:-1], "times must ascend with no repeats; sort them")
        known = states.shape[1]
        if known == 3 and len(times) < 2:
            raise ValueError("One position gives no velocity; give a state or more positions.")
        self._set(
            epoch=epoch,
            times=times,
            states=states,
            useable=_within(
                times, None if useable is None else seconds_from(epoch, useable, "useable")
            ),
            frame=validate.choice(frame, frames.FRAMES, "frame"),
            center=center.lower(),
            name=name,
            designator=designator,
            mean=bool(mean),
            _known=known,
            **_method(interpolation, degree, known),
        )
        check_center(self.frame, self.center)
        if known == 3:
            velocities = self._interpolated(times)[:, 3:]
            self._set(states=namespace(states, times).concatenate([states, velocities], 1))

    def _interpolated(self, t: Any) -> Any:
        if self.interpolation == "hermite":
            return hermite(self.times, self.states, t, self.degree // 2 + 1)
        values, rates = newton(self.times, self.states[:, : self._known], t, self.degree + 1)
        return values if self._known == 6 else namespace(values).concatenate([values, rates], -1)

    def _covers(self, t: Any) -> Any:
        return (t >= self.useable[0] - _SLACK) & (t <= self.useable[1] + _SLACK)

    def _at(self, t: Any) -> Any:
        """States, in NumPy if nothing is traced; NaN outside the useable span."""
        xp = namespace(self, t)
        own, t = jax.tree.map(xp.asarray, (self, t))
        return xp.where(own._covers(t)[..., None], own._interpolated(t), np.nan)

    @public
    def at(self, when: Instant) -> Array:
        """Interpolate the ephemeris.

        Args:
            when: dates, or seconds from ``epoch``.

        Returns:
            States ``(..., 6)`` in ``frame``, km and km/s.
        """
        t = seconds_from(self.epoch, when, "when")
        validate.require(
            self._covers(t) | (t != t),
            "The time lies outside this ephemeris's useable span; propagate from its first or last "
            "state instead",
        )
        return jnp.asarray(self._at(t))

    def in_frame(self, frame: str) -> "Samples":
        """The same ephemeris on other axes, about the same centre.

        Args:
            frame: one of ``frames.FRAMES``.

        Returns:
            New ``Samples``.
        """
        frame = validate.choice(frame, frames.FRAMES, "frame")
        check_center(frame, self.center)
        states = frames.transform(self.states, self.frame, frame, self.epoch + self.times)
        return self._with(states=states, frame=frame)


def _within(times: Any, useable: Any) -> Any:
    xp = namespace(times, useable)
    ends = times[np.array([0, -1])]
    if useable is None:
        return ends
    if useable.shape != (2,):
        raise ValueError(f"useable must be (first, last); got shape {useable.shape}.")
    validate.require(
        (useable[0] <= useable[1])
        & (useable[0] <= ends[1] + _SLACK)
        & (useable[1] >= ends[0] - _SLACK),
        "The useable span holds none of the states",
    )
    return xp.clip(useable, ends[0], ends[1])


def _method(interpolation: str | None, degree: int | None, known: int) -> dict[str, Any]:
    default = "hermite" if known == 6 else "lagrange"
    method = validate.choice(interpolation or default, _DEFAULT_DEGREE, "interpolation")
    if method == "hermite" and known == 3:
        raise ValueError('Hermite\'s interpolation needs velocities; use "lagrange".')
    if degree is None:
        degree = _DEFAULT_DEGREE[method] if known == 6 else _POSITIONS_DEGREE
    if validate.count(degree, "degree", 1) > _HIGHEST_DEGREE:
        raise ValueError(f"The interpolation's degree must be {_HIGHEST_DEGREE} or less.")
    return {"interpolation": method, "degree": int(degree)}


def interpolate(
    segments: Samples | Sequence[Samples], epoch: EpochLike, frame: str = "GCRF"
) -> Array:
    """States from an ephemeris in several segments, such as one with manoeuvres.

    Args:
        segments: of one object about one centre, as ``io.read_oem`` returns them.
        epoch: the dates, of any shape.
        frame: of the result.

    Returns:
        ``(..., 6)`` in km and km/s; NaN where no segment is useable. Where two are, as at the
        instant of a jump, the later in the list is used.
    """
    segments = [segments] if isinstance(segments, Samples) else segments
    epoch = Epoch(epoch)
    if len({(s.name, s.designator, s.center) for s in segments}) != 1:
        raise ValueError("The segments must all be of one object, about one centre.")
    check_center(validate.choice(frame, frames.FRAMES, "frame"), segments[0].center)
    xp = namespace(segments, epoch)
    result = xp.full((*epoch.shape, 6), np.nan)
    for segment in segments:
        t = epoch - segment.epoch
        states = xp.asarray(frames.transform(segment._at(t), segment.frame, frame, epoch))
        result = xp.where(xp.asarray(segment._covers(t))[..., None], states, result)
    return jnp.asarray(result)
