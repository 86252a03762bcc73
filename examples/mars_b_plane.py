"""GMAT's Mars tutorial: aim a correction at the B-plane, then brake into a 12,000 km apoapsis.

Give the path of GMAT's Mars50c.cof to match its burns to 1 mm/s. Without it Mars has only J2.
"""

import sys

import numpy as np

import jaxorbit as jo
from jaxorbit import events, forces
from jaxorbit.mission import Coast, Free, Goal, Impulse, Switch, target

DAY, EPOCH = 86400.0, "2013-11-18T20:26:24.315"


def model(central, *bodies, center=None):
    light = forces.SolarPressure(cr=1.8, area=1.0, pressure=1367 / 299792458, shadow="none")
    others = (forces.ThirdBody(body) for body in bodies)
    return jo.Dynamics(central, *others, light, center=center, epoch=EPOCH)


field = jo.io.read_gravity(sys.argv[1]) if sys.argv[1:] else None
near_earth = model(forces.Gravity(8, field="JGM-3"), "moon", "sun")
planets = "venus", "earth", "moon", "mars", "jupiter", "saturn", "uranus", "neptune"
cruise = model(forces.PointMass(), *planets, center="sun")
central = forces.Gravity(8, field=field) if field else forces.Zonal([1.9586e-3])
near_mars = model(central, "sun", center="mars")

angles = np.radians([28.80241266404144, 173.9693759331483, 240.9696529532762, 359.9465533778342])
orbit = jo.elements.Classical(-32593.21599272777, 1.202872548116186, *angles)
state = jo.elements.to_state(orbit, near_earth.mu)

correction = Impulse([0.0039376963731, 0.0060423170483, -0.0006747125434], isp=300, center="earth")
steps = [Coast(3 * DAY), Switch(cruise), Coast(12 * DAY), Free(correction, "dv"), Coast(280 * DAY)]
steps += [Switch(near_mars), Coast(until=events.Periapsis())]
pole = jo.frames.rotation("GCRF", "MCI")[2]
aimed = target(near_earth, state, [*steps, Goal(b_dot_t=0, b_dot_r=-7000, pole=pole)], mass=2568)

capture = [Free(Impulse([-1.5, 0, 0], isp=300), "dv[0]"), Coast(until=events.Apoapsis())]
found = target(near_earth, state, [*aimed.steps, *capture, Goal(radius=12000.0)], mass=2568)

print(
    f"Correction: {np.round(1e3 * aimed.values, 4)} m/s; capture: {1e3 * found.values[0]:.4f} m/s"
)
assert aimed.ok and found.ok
