"""Workloads and timing shared by the benchmarks."""

import os
import resource
import sys
import time
from pathlib import Path

import jax
import numpy as np

import jaxorbit as jo
from jaxorbit import forces

DAY = 86400.0
EPOCH = "2024-03-01T00:00:00"
TOLERANCES = 10.0 ** -np.arange(6, 16.1, 0.25)
TIMES = np.linspace(0, DAY, 145)


def low_orbits(count, seed=0):
    """500 to 1200 km, e under 0.01, any plane."""
    rng = np.random.default_rng(seed)
    a = jo.constants.EARTH_RADIUS + rng.uniform(500, 1200, count)
    shape = rng.uniform(0, 0.01, count), rng.uniform(0, np.pi, count)
    angles = rng.uniform(0, 2 * np.pi, (3, count))
    return np.asarray(jo.elements.to_state(jo.elements.Classical(a, *shape, *angles)))


def gravity(degree=20):
    return jo.Dynamics(forces.Gravity(degree), epoch=EPOCH)


def full_model(epoch=EPOCH):
    bodies = forces.ThirdBody("sun"), forces.ThirdBody("moon")
    surface = forces.Drag(area=5.0), forces.SolarPressure(area=5.0)
    return jo.Dynamics(forces.Gravity(20), *bodies, *surface, epoch=epoch)


def thermosphere_model():
    """The full model with NRLMSISE-00 for its air."""
    drag = forces.Drag(area=5.0, atmosphere=jo.atmosphere.NRLMSISE00())
    others = (force for force in full_model().forces if not isinstance(force, forces.Drag))
    return jo.Dynamics(*others, drag, epoch=EPOCH)


def flight(dynamics, states, times=DAY, **options):
    """rtol -> states, by default after a day."""
    return lambda rtol: (
        jo.propagate(dynamics, states, times, mass=500.0, rtol=rtol, **options).states
    )


def once(function):
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def best(*functions, rounds=7):
    """Warm times. The functions take turns, so that a busy machine slows all of them alike."""
    times = [[once(function) for function in functions] for _ in range(rounds + 1)]
    return np.min(times[1:], axis=0)


def worst_metres(states, truth):
    return 1e3 * np.nanmax(np.linalg.norm(np.asarray(states - truth)[..., :3], axis=-1))


def loosest(run, truth=None, tolerances=TOLERANCES):
    """The loosest tolerance at which the worst position error is under 1 m, and that error."""
    truth = run(1e-15) if truth is None else truth
    for tolerance in tolerances:
        states = run(tolerance)
        complete = (np.isnan(states) == np.isnan(truth)).all()
        if complete and (error := worst_metres(states, truth)) < 1:
            return tolerance, error
    raise RuntimeError("no tolerance reaches 1 m")


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def show(label, text):
    print(f"  {label:<46}{text}", flush=True)


def real_file(name):
    """A file from the folder that JAXORBIT_TEST_DATA names, ../shared/data by default."""
    folder = os.environ.get("JAXORBIT_TEST_DATA") or os.environ.get("JAXORBIT_BENCHMARK_DATA")
    path = Path(folder or Path(__file__).parents[2] / "shared/data") / name
    if not path.exists():
        print(f"  skipped: set JAXORBIT_TEST_DATA to a folder with {name}")
        sys.exit()
    return path
