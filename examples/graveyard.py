"""Do graveyard orbits stay out of the geostationary zone for a century?"""

import numpy as np

import jaxorbit as jo
from jaxorbit import forces

GEOSTATIONARY, ZONE = 42164.17, 200.0  # km: the radius, and how far above it the zone reaches
raised = np.array([230.0, 300.0])
orbits = jo.elements.Classical(GEOSTATIONARY + raised, 0.0005, np.radians(0.1))
bodies = forces.ThirdBody("sun"), forces.ThirdBody("moon")
sunlight = forces.SolarPressure(area=40.0)
dynamics = jo.Dynamics(forces.Gravity(4), *bodies, sunlight, epoch="2027-01-01")

times = np.linspace(0, 100 * 365.25 * 86400, 2500)
states = jo.elements.to_state(orbits)
path = jo.propagate(dynamics, states, times, mass=2000.0, formulation="averaged")
mean = jo.elements.from_state(path.states)
lowest = (mean.a * (1 - mean.e)).min(axis=1) - GEOSTATIONARY
for start, least in zip(raised, lowest, strict=True):
    verdict = "stays out of" if least > ZONE else "enters"
    print(f"Raised by {start:.0f} km, its perigee falls to {least:.0f} km: it {verdict} the zone")

ax = jo.plot.decay(path, names=[f"Raised by {x:.0f} km" for x in raised], radius=GEOSTATIONARY)
ax.axhline(ZONE, color="tab:red", label="Top of the protected zone")
ax.set_ylabel("Above the geostationary radius (km)")
ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
ax.figure.savefig("graveyard.png")
