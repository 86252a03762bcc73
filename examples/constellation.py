"""Fly 300 satellites for a day under a full force model, and draw some ground tracks."""

import numpy as np

import jaxorbit as jo
from jaxorbit import forces

rng = np.random.default_rng(0)
altitudes = rng.uniform(150, 900, 300)
angles = rng.uniform(0, 2 * np.pi, (2, 300))
orbits = jo.elements.Classical(6378.137 + altitudes, 0.001, np.radians(53), angles[0], nu=angles[1])

dynamics = jo.Dynamics(
    forces.Gravity(degree=20, order=20),
    forces.ThirdBody("sun"),
    forces.ThirdBody("moon"),
    forces.Drag(cd=2.2, area=4.0),
    forces.SolarPressure(cr=1.3, area=4.0),
    epoch="2024-03-01T00:00:00",
)
times = np.linspace(0, 86400, 1441)
path = jo.propagate(dynamics, jo.elements.to_state(orbits), times, mass=260.0)

fallen = path.status == jo.Status.IMPACT
print(
    f"{path.ok.sum()} are still up; {fallen.sum()} came down, "
    f"the first after {path.end_time.min() / 3600:.1f} h"
)
ax = jo.plot.ground_track(path.states[:3, :200], dynamics.epoch + times[:200])
ax.figure.savefig("constellation.png", dpi=90)
