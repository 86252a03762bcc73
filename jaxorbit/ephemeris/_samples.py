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
from jaxorbit._core.typing import Instant, Numeric, StateVector
from jaxorbit.ephemeris._covariance import (
    LOCAL_AXES,
    blended,
    checked_covariances,
    steps_between,
    turned,
)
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
        covariance: ``(T, 6, 6)`` of the states, on the axes of ``frame``, in km and km/s.
            ``with_covariance`` takes other times and axes.

    Attributes:
        covariance_times: ``(K,)`` the seconds at which ``covariance`` is given; None without one.
    """

    epoch: Epoch = shared()
    times: Any = shared()
    states: Any = shared()
    useable: Any = shared()
    covariance: Any = shared()
    covariance_times: Any = shared()
    frame: str = static()
    center: str = static()
    name: str = static()
    designator: str = static()
    interpolation: str = static()
    degree: int = static()
    mean: bool = static()
    _known: int = static()  # how many components were given
    _steps: int = static()  # of a transition matrix between two covariances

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
        covariance: Numeric | None = None,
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
            covariance=None,
            covariance_times=None,
            _steps=0,
            **_method(interpolation, degree, known),
        )
        check_center(self.frame, self.center)
        if known == 3:
            velocities = self._interpolated(times)[:, 3:]
            self._set(states=namespace(states, times).concatenate([states, velocities], 1))
        if covariance is not None:
            self._set(**vars(self.with_covariance(covariance)))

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

    def _has_rows_around(self, t: Any) -> Any:
        return (t >= self.times[0] - _SLACK) & (t <= self.times[-1] + _SLACK)

    def _has_covariance(self, t: Any) -> Any:
        times = self.covariance_times
        return self._covers(t) & (t >= times[0] - _SLACK) & (t <= times[-1] + _SLACK)

    def _inertial(self, t: Any) -> Any:
        xp = namespace(self, t)
        own, t = jax.tree.map(xp.asarray, (self, t))
        return xp.asarray(frames.transform(own._interpolated(t), self.frame, "GCRF", own.epoch + t))

    def _turned(self, matrices: Any, t: Any, source: str, target: str) -> Any:
        states = self._inertial(t) if {source, target} & set(LOCAL_AXES) else None
        return turned(matrices, source, target, states, self.epoch + t)

    def _axes(self, frame: str | None) -> str:
        axes = validate.choice(frame or self.frame, (*frames.FRAMES, *LOCAL_AXES), "frame")
        if axes not in LOCAL_AXES:
            check_center(axes, self.center)
        return axes

    @public
    def with_covariance(
        self, covariance: Numeric, times: Instant | None = None, *, frame: str | None = None
    ) -> "Samples":
        """The same ephemeris, with the uncertainty of its states.

        Args:
            covariance: ``(K, 6, 6)`` in km and km/s.
            times: ``(K,)`` ascending dates, or seconds from ``epoch``; by default the states' own.
            frame: the axes of ``covariance``, as for ``covariance_at``.

        Returns:
            New ``Samples``, which hold the covariance on their own axes.
        """
        times = self.times if times is None else seconds_from(self.epoch, times, "times")
        matrices, axes = checked_covariances(covariance, times), self._axes(frame)
        validate.require(
            axes not in LOCAL_AXES or self._has_rows_around(times),
            f"A covariance on {axes} axes needs a state; keep its times within the ephemeris's",
        )
        return self._with(
            covariance=self._turned(matrices, times, axes, self.frame),
            covariance_times=times,
            _steps=steps_between(times, self.states, self.center),
        )

    @public
    def covariance_at(self, when: Instant, frame: str | None = None) -> Array:
        """Interpolate the covariance, so that it stays positive definite.

        The two nearest are carried to each time under the central pull and the Earth's J2, and
        then weighed by how near they are.

        Args:
            when: dates, or seconds from ``epoch``.
            frame: the axes: one of ``frames.FRAMES``, "RTN" or "TNW"; by default the states' own.
                On the last two, a velocity is turned like a position, as in a CDM.

        Returns:
            Matrices ``(..., 6, 6)`` in km and km/s.
        """
        if self.covariance is None:
            raise ValueError("This ephemeris has no covariance; give it one by with_covariance.")
        t, times = seconds_from(self.epoch, when, "when"), self.covariance_times
        is_inside = self._has_covariance(t)
        validate.require(
            is_inside | (t != t),
            "The time lies outside this ephemeris's useable span or its covariance_times; carry "
            "the nearest covariance there with estimation.linear_covariance instead",
        )
        xp, axes = namespace(self, t), self._axes(frame)
        flat = xp.ravel(xp.where(is_inside, t, self.useable[0]))
        table = self._turned(self.covariance, times, self.frame, "GCRF")
        found = blended(times, table, flat, self._inertial(flat), self.center, self._steps)
        found = self._turned(found, flat, "GCRF", axes).reshape(*np.shape(t), 6, 6)
        return jnp.asarray(xp.where(xp.asarray(is_inside)[..., None, None], found, np.nan))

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
        covariance = self.covariance
        if covariance is not None:
            covariance = self._turned(covariance, self.covariance_times, self.frame, frame)
        return self._with(states=states, covariance=covariance, frame=frame)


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
