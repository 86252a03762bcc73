"""One warning for all the data that a long flight went beyond."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxorbit._core import validate
from jaxorbit._core.backend.tracing import concrete, has_tracer
from jaxorbit._core.typing import Numbers
from jaxorbit.atmosphere import SolarCycles, SpaceWeather
from jaxorbit.constants import DAY
from jaxorbit.ephemeris import JPL
from jaxorbit.forces import Drag
from jaxorbit.propagation._motion import Motion
from jaxorbit.time import Epoch, date_text


def _endings(motion: Motion) -> Iterator[tuple[float, str]]:
    """Each day on which some data end, and what follows."""
    for body, source in motion.world.bodies:
        if isinstance(source, JPL):
            last = source._limits(body, motion.world.center or "")[1]
            yield last, "the Sun, Moon and planets follow analytic series"
    for force in motion.forces:
        weather = getattr(force.atmosphere, "weather", None) if isinstance(force, Drag) else None
        if isinstance(weather, SpaceWeather) and not has_tracer(weather):
            yield float(weather._observed_until), "the space weather is a forecast"
            yield float(weather.last_day), "solar activity is the mean of five past cycles"
        if isinstance(weather, SolarCycles):
            last = float(SpaceWeather.bundled()._observed_until)
            yield last, "solar activity is modelled on five past cycles"


def say_what_ran_out(epoch: Epoch | None, motion: Motion, end_time: Numbers) -> None:
    known: Any = [concrete(x) for x in (end_time, *jax.tree.leaves(epoch))]
    if epoch is None or any(x is None for x in known):
        return
    last = jax.tree.map(concrete, epoch).mjd("TAI") + np.nan_to_num(known[0]).max() / DAY
    passed = sorted({ending for ending in _endings(motion) if ending[0] < last})
    if passed:
        notes = "; ".join(f"after {date_text(day)} {what}" for day, what in passed)
        validate.warn(f"This flight outlasts its data: {notes}.")
