"""What a mission did."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jaxorbit._core.model import Model, static
from jaxorbit._core.results import Outcome, Result
from jaxorbit._core.tables import data_frame
from jaxorbit.ephemeris import Samples, Source, any_body
from jaxorbit.frames import change_center
from jaxorbit.time import Epoch

_NEAREST = (
    1e-3  # s; a sample nearer than this to the end of a segment would spoil the interpolation
)


class Names(Model):
    """What the numbers in a result stand for. It has no arrays, so it passes through ``vmap``."""

    steps: tuple[str, ...] = static()  # the class of each
    centers: tuple[str | None, ...] = static()  # of each model
    sources: tuple[Source | None, ...] = static()  # that relates each of those to the first
    epoch: tuple[float, ...] | None = static()

    def date(self) -> Epoch:
        if self.epoch is None:
            raise ValueError(
                'This needs a date; pass Dynamics(..., epoch="2024-03-01"), outside jit.'
            )
        return jax.tree.unflatten(
            jax.tree.structure(Epoch.from_mjd(0.0)), map(np.float64, self.epoch)
        )

    def table(self, log: "Log | Burns") -> Any:
        frame = data_frame(log)
        frame.insert(0, "kind", np.array(self.steps)[frame["step"]])
        frame["center"] = np.array(self.centers)[frame.pop("model")]
        return frame


class Log(Result):
    """The coasts, burns and switches of each member in order, padded with NaN.

    Attributes:
        step: ``(..., n)`` the step's number, counting all from 0 in the order written; or -1.
        model: the ``Dynamics`` under which it began, counting from 0 in the order written.
        start: s from the epoch.
        end: s from the epoch.
        start_state: ``(..., n, 6)`` about that model's centre, km and km/s.
        end_state: ``(..., n, 6)`` in km and km/s. After a ``Switch`` it is about the new centre.
        end_mass: kg, or None.
        dv: km/s.
        names: of the steps and the centres that the numbers stand for.
    """

    step: Array
    model: Array
    start: Array
    end: Array
    start_state: Array
    end_state: Array
    end_mass: Array | None
    dv: Array
    names: Names
    _rows = ("step", 0), "model", "start", "end", "dv", "end_state", "end_mass"
    _padded = "start"

    def to_pandas(self) -> Any:
        """A table with a row for each step taken, and the names of its kind and its centre."""
        return self.names.table(self)


class Burns(Result):
    """The impulses and finite burns of each member in order, padded with NaN.

    Attributes:
        step: ``(..., n)`` as in the ``Log``.
        model: as in the ``Log``.
        time: of its start, s from the epoch.
        duration: s.
        dv: km/s.
        components: ``(..., n, 3)`` of an impulse on its own axes, km/s; NaN for a finite burn.
        state: ``(..., n, 6)`` just before it, about the model's centre, km and km/s.
        mass: just after it in kg, or None.
        names: of the steps and the centres that the numbers stand for.
    """

    step: Array
    model: Array
    time: Array
    duration: Array
    dv: Array
    components: Array
    state: Array
    mass: Array | None
    names: Names
    _rows = ("step", 0), "model", "time", "duration", "dv", "components", "mass", "state"
    _padded = "time"

    def to_pandas(self) -> Any:
        """A table with a row for each burn, and the names of its kind and its centre."""
        return self.names.table(self)


class Flight(Outcome):
    """The result of ``mission.run``, in km, km/s, kg and seconds from the epoch.

    Attributes:
        end_time: ``(...,)`` when the steps or the time ran out, or the member failed.
        end_state: ``(..., 6)`` about the last centre.
        end_mass: ``(...,)``, or None if no mass was given.
        dv: ``(...,)`` of all the burns.
        status: ``(...,)`` of ``Status``.
        burns: their log.
        log: that of all the steps.
        times: those asked for, or None.
        states: ``(..., T, 6)`` at those times, about the first centre; NaN outside the flight.
        mass: ``(..., T)`` at those times, or None.
    """

    end_time: Array
    end_state: Array
    end_mass: Array | None
    dv: Array
    status: Array
    burns: Burns
    log: Log
    times: Array | None
    states: Array | None
    mass: Array | None

    @property
    def burn_times(self) -> Array:
        """``(..., n)`` when each burn began; NaN past the last."""
        return self.burns.time

    def to_pandas(self) -> Any:
        """A table with a row for each member's end. ``burns`` and ``log`` have their own."""
        return data_frame(
            self._replace(**dict.fromkeys(("burns", "log", "times", "states", "mass")))
        )

    def _sampled(self) -> tuple[Array, Array]:
        if self.times is None or self.states is None:
            raise ValueError("This needs states along the way; pass times= to mission.run.")
        return self.times, self.states

    def about(self, center: str | int) -> Array:
        """The ``states``, from another body.

        Args:
            center: its name.
        """
        (times, states), names = self._sampled(), self.log.names
        body, first = any_body(center).name, names.centers[0]
        if body == first:
            return states
        source = dict(zip(names.centers, names.sources, strict=True)).get(body)
        return change_center(states, first or "", body, names.date() + times, ephemeris=source)

    def segments(self, name: str = "UNKNOWN", designator: str = "UNKNOWN") -> list[Samples]:
        """One member's ephemeris, for ``io.write_oem`` and ``ephemeris.interpolate``.

        A segment ends at each impulse, at each end of a finite burn, and at each ``Switch``. It has
        the states at its two ends and at the ``times`` between them, about its own centre.

        Args:
            name: the object's.
            designator: its international designator, or any other.
        """
        if np.ndim(self.status):
            raise ValueError("An ephemeris is of one member; run that one by itself.")
        times, order = np.unique(np.asarray(self._sampled()[0]), return_index=True)
        log, names = jax.tree.map(np.asarray, self.log), self.log.names
        centers = [center or "earth" for center in names.centers]
        states = [np.asarray(self.about(x) if x else self.states)[order] for x in names.centers]
        found = []
        for first, last in _unbroken(log):
            start, end, model = log.start[first], log.end[last], log.model[first]
            inside = (times > start + _NEAREST) & (times < end - _NEAREST)
            rows = np.vstack([log.start_state[first], states[model][inside], log.end_state[last]])
            labels = {"center": centers[model], "name": name, "designator": designator}
            found.append(Samples(names.date(), np.r_[start, times[inside], end], rows, **labels))
        return found


def _unbroken(log: Log) -> list[tuple[int, int]]:
    """The first and the last entry of each stretch that takes time. Coasts in a row are one."""
    kinds = [log.names.steps[step] for step in log.step[log.step >= 0]]
    stretches: list[tuple[int, int]] = []
    for k, kind in enumerate(kinds):
        goes_on = k > 0 and kind == kinds[k - 1] == "Coast"
        stretches.append((stretches.pop()[0] if goes_on else k, k))
    return [(first, last) for first, last in stretches if log.end[last] > log.start[first]]
