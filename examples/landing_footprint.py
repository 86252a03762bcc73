"""De-orbit a capsule and fly 10,000 dispersed entries to the ground in one call."""

import matplotlib.pyplot as plt
import numpy as np

import jaxorbit as jo
from jaxorbit import entry, forces

rng, count, earth = np.random.default_rng(0), 10_000, entry.EARTH
start = jo.elements.to_state(jo.elements.Classical(earth.radius + 400, i=np.radians(51.6)))
design = jo.maneuvers.deorbit(earth.radius + 400, earth.radius + 120, np.radians(-2.0))
burn = forces.Impulse(design.burn.vector + rng.normal(0, 1e-4, (count, 3)), frame="RTN")
coast = jo.propagate(jo.Dynamics(forces.PointMass(), burn), start, [design.duration])

state = entry.from_inertial(
    coast.states[:, 0], earth, sidereal_time=earth.rotation * design.duration
)
capsule = entry.Vehicle(
    3000.0, 3.8, cd=rng.normal(1.3, 0.03, count), lift_to_drag=rng.normal(0.25, 0.005, count)
)
path = entry.propagate(
    capsule, state, np.arange(0, 1500.0, 10), bank=rng.normal(0.7, 0.03, count), rtol=1e-7
)

assert (path.status == jo.Status.EVENT).all()
latitude, longitude = np.degrees([path.end_state.latitude, path.end_state.longitude])
print(f"Burn {1e3 * design.dv:.1f} m/s, peak load {np.nanmax(path.load):.1f} g")
print(
    f"Lands at {latitude.mean():.2f}° ± {latitude.std():.2f}° N, "
    f"{longitude.mean():.2f}° ± {longitude.std():.2f}° E"
)
plt.plot(longitude, latitude, ".", markersize=1)
plt.gca().set(xlabel="Longitude (°)", ylabel="Latitude (°)", title="Landing footprint")
plt.savefig("landing_footprint.png")
