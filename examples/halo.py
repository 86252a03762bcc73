"""A family of halo orbits about the Earth-Moon L2 point."""

import numpy as np

import jaxorbit as jo
from jaxorbit import threebody

system = threebody.System.of("moon")
family = threebody.halo(system.mass_ratio, 2, np.linspace(0.01, 0.12, 8))
path = threebody.propagate(
    family.state, family.period[:, None] * np.linspace(0, 1, 200), system.mass_ratio
)

for height, period in zip(
    family.state[:, 2] * system.distance, family.period / system.rate, strict=True
):
    print(f"Reaching {height:6.0f} km above the plane: {period / 86400:.2f} days")
from_moon = (path.states[..., :3] - np.array([1 - system.mass_ratio, 0, 0])) * system.distance
jo.plot.orbit_3d(from_moon, radius=1737.4).figure.savefig("halo.png")
assert family.ok.all()
