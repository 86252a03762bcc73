"""The work of ``jaxorbit doctor``."""

import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxorbit as jo
from jaxorbit import atmosphere, forces
from jaxorbit._core.backend import graphs
from jaxorbit._core.backend.compile import cache
from jaxorbit._core.backend.placement import take_memory_as_needed
from jaxorbit._core.validate import count as checked_count, warn
from jaxorbit.cli import _nvidia
from jaxorbit.cli._waiting import device_summary
from jaxorbit.constants import DAY

_PACKAGES = ("jaxorbit", "jax", "numpy", "optax", "astropy-iers-data")
_CPU_BATCH, _GPU_BATCH = 1024, 16384
_BYTES_AN_ORBIT = 2000
_WORTHWHILE_GAIN = 1.1  # in speed, from CUDA graphs; less is within the noise of one run
_SPREAD = 0.02  # relative, of the speeds in a batch


class _Case(NamedTuple):
    """A day of a low orbit, as Orekit 13.1.9 flew it."""

    epoch: str
    mass: float
    start: tuple[float, ...]
    end: tuple[float, ...]


_GRAVITY = _Case(
    "2016-02-01T03:10:18",
    594.1,
    (2357.490219, -3483.698742, -5333.175825, 6.35538347, 4.271075802, 0.019190034),
    (-2757.147777935, 3244.464850352, 5288.519564786),
)
_FULL = _Case(
    "2019-05-10T07:47:12",
    616.6,
    (-2822.198593, -3406.700296, -5145.507406, 6.753949604, -3.270066048, -1.548463532),
    (1654.724541017, 3869.273741057, 5320.422314333),
)
# Of the last x of the first case, by its first position and by its first velocity.
_GRADIENT = (85.58858317, -121.98686379, -190.41048615), (178857.0559, 118022.4020, -1819.4428)
_ALLOWED_GRADIENT = 1e-6  # relative


def installation() -> dict[str, Any]:
    """Versions, devices and the cache."""
    if jax.default_backend() == "cpu" and (cards := _nvidia.cards()) is not None:
        cure = _nvidia.advice(platform.system(), cards)
        if (chosen := os.environ.get("JAX_PLATFORMS")) == "cpu":
            cure = f"JAX_PLATFORMS={chosen} asks for that."
        warn(f"This machine has NVIDIA's driver, but JAX uses the CPU. {cure}")
    return {
        "system": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "versions": ", ".join(f"{name} {version(name)}" for name in _PACKAGES),
        "device": device_summary(),
        "cache": cache.summary(),
    }


def _full_model() -> jo.Dynamics:
    air = atmosphere.Exponential(3.725e-12, 400.0, 58.515)
    return jo.Dynamics(
        forces.Gravity(20),
        forces.ThirdBody("sun", 132712440041.27945),
        forces.ThirdBody("moon", 4902.8001184575505),
        forces.SolarPressure(cr=1.48, area=12.56, pressure=4.56e-6),
        forces.Drag(cd=2.13, area=8.05, atmosphere=air),
        epoch=_FULL.epoch,
    )


def _batch(case: _Case, count: int) -> np.ndarray:
    """The case itself, then higher orbits."""
    states = np.tile(case.start, (count, 1))
    states[:, 3:] *= np.linspace(1, 1 + _SPREAD, count)[:, None]
    return states


def _check(
    name: str, run: Callable[[], Any], error_of: Callable[[np.ndarray], Any], limit: float
) -> dict[str, Any]:
    """``run`` gives a row for each orbit, of which the first is Orekit's."""
    began = time.perf_counter()
    np.asarray(run())
    warm = time.perf_counter()
    rows = np.asarray(run())
    ended = time.perf_counter()
    error = float(error_of(rows[0]))
    return {
        "check": name,
        "verdict": "pass" if error <= limit and np.isfinite(rows).all() else "FAIL",
        "error": error,
        "allowed_error": limit,
        "first_call_s": warm - began,
        "orbit_days_a_second": round(len(rows) / (ended - warm)),
    }


def checks(count: int | None, derivatives: bool) -> list[dict[str, Any]]:
    """One row for each."""
    count = count or (_CPU_BATCH if jax.default_backend() == "cpu" else _GPU_BATCH)
    checked_count(count, "--orbits", 1, bytes_each=_BYTES_AN_ORBIT)
    gravity = jo.Dynamics(forces.Gravity(20), epoch=_GRAVITY.epoch)

    def flight(name: str, dynamics: jo.Dynamics, case: _Case, rtol: float, metres: float) -> Any:
        def run() -> Any:
            states = _batch(case, count)
            return jo.propagate(dynamics, states, [DAY], mass=case.mass, rtol=rtol).states

        return _check(name, run, lambda x: 1e3 * np.linalg.norm(x[0, :3] - case.end), metres)

    def gradient() -> Any:
        def last_x(states: Any) -> Any:
            return jo.propagate(gravity, states, [DAY], mass=_GRAVITY.mass).states[:, 0, 0].sum()

        return jax.grad(last_x)(_batch(_GRAVITY, count))

    def gradient_error(row: np.ndarray) -> Any:
        gaps = np.linalg.norm(row.reshape(2, 3) - _GRADIENT, axis=1)
        return np.max(gaps / np.linalg.norm(_GRADIENT, axis=1))

    rows = [
        flight("20x20 gravity (m)", gravity, _GRAVITY, 1e-12, 0.05),
        flight("The same at a looser tolerance (m)", gravity, _GRAVITY, 1e-11, 0.5),
        flight("With Sun, Moon, air and light (m)", _full_model(), _FULL, 1e-12, 0.05),
    ]
    if derivatives:
        rows.append(_check("Gradient (relative)", gradient, gradient_error, _ALLOWED_GRADIENT))
    return rows


def are_right(rows: list[dict[str, Any]]) -> bool:
    return bool(rows) and all(row["verdict"] == "pass" for row in rows)


def _checks_with_graphs(wanted: bool, count: int | None, derivatives: bool) -> list[dict[str, Any]]:
    """In another process, since a crash there is one of the possible findings. It gives no rows."""
    command = [sys.executable, "-m", "jaxorbit", "doctor", "--json", "--no-graphs"]
    command += ["--derivatives"] * derivatives + [f"--orbits={count}"] * (count is not None)
    environment = graphs.environment(wanted)
    take_memory_as_needed(environment)
    output = subprocess.run(command, env=environment, capture_output=True, text=True).stdout
    try:
        return json.loads(output)["checks"]
    except (ValueError, KeyError):
        return []


def graphs_advice(without: list[dict[str, Any]], graphed: list[dict[str, Any]]) -> str:
    unset = f"Leave {graphs.VARIABLE} unset"
    if not are_right(graphed):
        return f"{unset}: with CUDA graphs the checks {'are wrong' if graphed else 'do not run'}."
    if not without:
        return f"The checks did not run without CUDA graphs, so keep {graphs.VARIABLE}=1."
    speeds = [[row["orbit_days_a_second"] for row in rows] for rows in (graphed, without)]
    gain = np.exp(np.mean(np.log(np.divide(*np.maximum(speeds, 1)))))
    choice = f"Set {graphs.VARIABLE}=1" if gain >= _WORTHWHILE_GAIN else unset
    return f"{choice}: with CUDA graphs the results are right, at {gain:.2f} times the speed."


def graphs_trial(own: list[dict[str, Any]], count: int | None, derivatives: bool) -> dict[str, Any]:
    """The checks with the setting that this process does not have, and which one to use."""
    has_them = graphs.are_wanted()
    other = _checks_with_graphs(not has_them, count, derivatives)
    advice = graphs_advice(other, own) if has_them else graphs_advice(own, other)
    return {f"checks_{'without' if has_them else 'with'}_cuda_graphs": other, "cuda_graphs": advice}
