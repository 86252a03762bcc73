"""Raise an apogee from 300 to 500 km with a 400 N engine, on the least propellant."""

import numpy as np

import jaxorbit as jo
from jaxorbit import forces, optimize, steering

radius = jo.constants.EARTH_RADIUS
start = jo.elements.to_state(jo.elements.Classical(radius + 300))
burn = forces.Thrust(
    force=400.0, isp=300.0, duration=500.0, steering=steering.Nodes(pitch=np.zeros(8))
)
free = optimize.Free(burn, "duration", "steering.pitch")
plan = optimize.burns(
    jo.Dynamics(forces.PointMass()),
    start,
    [free],
    [optimize.Apoapsis(500.0)],
    cost="propellant",
    mass=4000.0,
)

apogee = jo.elements.Conic.from_state(plan.trajectory.states[-1]).apoapsis - radius
print(f"Apogee {apogee:.6f} km on {plan.propellant:.4f} kg, in a burn of {plan.end:.2f} s")
print("Pitch at the nodes (°):", np.degrees(plan.burns[0].steering.pitch).round(2))
assert plan.ok and abs(apogee - 500) < 1e-3
