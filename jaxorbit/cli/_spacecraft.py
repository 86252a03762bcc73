"""The forces on one spacecraft at a time, from the options that ``fit`` and ``avoid`` share."""

from typing import Any

import numpy as np

from jaxorbit import io, models
from jaxorbit.cli._job.model import Model
from jaxorbit.cli._job.options import Options
from jaxorbit.time import Epoch

_SHARED = "degree field j2 drag space_weather solar_pressure mass area cd cr eop"
_OF_SURFACE = ("cd", "cr", "area")


def one_state(epoch: Epoch, state: Any, name: str = "", key: str = "") -> io.States:
    labels = np.array([key]), np.array([name])
    return io.States(*labels, epoch + np.zeros(1), np.asarray(state)[None], "earth", {})


def model_of(options: Any, orbit: io.States, epoch: Epoch, has_burns: bool = False) -> Model:
    shared = {name: getattr(options, name) for name in _SHARED.split()}
    return Model(
        Options(**shared, third_body=[options.third_body], maneuvers=has_burns), orbit, epoch
    )


def forces_on(model: Model, orbit: io.States) -> tuple[list[Any], float | None]:
    """The forces with no axis of objects, and the mass if they need it."""
    terms, masses = model.terms(orbit)
    for place, force in enumerate(terms):
        own = {name: x[0] for name, x in models.parameters(force).items() if name in _OF_SURFACE}
        terms[place] = models.replace(force, own)
    return terms, None if masses is None else float(masses[0])
