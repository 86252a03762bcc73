"""Kernel launches in a step, which set the time of a small batch on a GPU."""

import re
import tempfile
from pathlib import Path

import jax
from common import DAY, full_model as full_dynamics, gravity, low_orbits, show

import jaxorbit as jo

KERNEL = re.compile(r"%?([\w.\-]+) = .*? (?:fusion|dot|copy|concatenate|sort|custom-call)\(")


def launches(dynamics, states):
    """The program lowered for CUDA, then compiled and traced on whatever device there is."""
    fly = jax.jit(lambda x: jo.propagate(dynamics, x, [DAY], mass=500.0).steps)
    anywhere = [jax.export.DisabledSafetyCheck.platform()]
    exported = jax.export.export(fly, platforms=["cuda"], disabled_checks=anywhere)(states)
    program = jax.jit(exported.call).lower(states).compile()
    names = set(KERNEL.findall(program.as_text()))
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder):
            steps = int(program(states).max())
        (file,) = Path(folder).glob("**/*.xplane.pb")
        planes = jax.profiler.ProfileData.from_file(str(file)).planes
        events = (event for plane in planes for line in plane.lines for event in line.events)
        return sum(event.name in names for event in events) / steps, steps


def kernels():
    models = {
        "J2": jo.Dynamics(jo.forces.Zonal()),
        "20×20": gravity(20),
        "full model": full_dynamics(),
    }
    for name, dynamics in models.items():
        each, steps = launches(dynamics, low_orbits(64))
        show(name, f"{each:5.0f} kernels a step, {steps} steps a day")
