"""Fast, differentiable astrodynamics on JAX.

Units are km, km/s, s, kg and rad; areas are in m², thrust in N and density in kg/m³. Importing the
package turns on float64 in JAX, unless the environment variable JAX_ENABLE_X64 is set.
"""

import importlib as _importlib
import os as _os
import sys as _sys
import typing as _typing

from jaxorbit._core import edits as _edits
from jaxorbit._core.backend import graphs as _graphs

__version__ = "0.1.0"

# Everything loads on first use, so that `jaxorbit --help` never imports JAX.
if "JAX_ENABLE_X64" not in _os.environ:
    if "jax" in _sys.modules:
        _sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        _os.environ["JAX_ENABLE_X64"] = "1"
_graphs.extend_to_all_programs()

if _typing.TYPE_CHECKING:
    from jaxorbit import (
        accelerations,
        analytic,
        atmosphere,
        attitude,
        config,
        conjunctions,
        constants,
        coverage,
        elements,
        entry,
        ephemeris,
        estimation,
        events,
        forces,
        frames,
        gravity,
        interplanetary,
        io,
        kepler,
        lambert,
        maneuvers,
        mission,
        models,
        optimize,
        relative,
        rocket,
        sgp4,
        steering,
        threebody,
        time,
    )
    from jaxorbit.exceptions import JaxorbitWarning, SlipWarning
    from jaxorbit.propagation import (
        Dynamics,
        Trajectory,
        mean_states,
        osculating_states,
        propagate,
        stm,
    )
    from jaxorbit.status import Status
    from jaxorbit.time import Epoch

__all__ = [
    "Dynamics",
    "Epoch",
    "JaxorbitWarning",
    "SlipWarning",
    "Status",
    "Trajectory",
    "accelerations",
    "analytic",
    "atmosphere",
    "attitude",
    "config",
    "conjunctions",
    "constants",
    "coverage",
    "elements",
    "entry",
    "ephemeris",
    "estimation",
    "events",
    "forces",
    "frames",
    "gravity",
    "interplanetary",
    "io",
    "kepler",
    "lambert",
    "maneuvers",
    "mean_states",
    "mission",
    "models",
    "optimize",
    "osculating_states",
    "propagate",
    "relative",
    "rocket",
    "sgp4",
    "steering",
    "stm",
    "threebody",
    "time",
]
_HOMES = {
    "Dynamics": "propagation",
    "Epoch": "time",
    "JaxorbitWarning": "exceptions",
    "SlipWarning": "exceptions",
    "Status": "status",
    "Trajectory": "propagation",
    "mean_states": "propagation",
    "osculating_states": "propagation",
    "propagate": "propagation",
    "stm": "propagation",
}


def __getattr__(name: str) -> _typing.Any:
    if name in _HOMES:
        return getattr(_importlib.import_module(f"jaxorbit.{_HOMES[name]}"), name)
    if name in __all__ or name == "plot":  # plot needs matplotlib, so `import *` leaves it out
        return _importlib.import_module(f"jaxorbit.{name}")
    raise AttributeError(f"module 'jaxorbit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "plot"]


_edits.watch_package(_sys.modules[__name__])
