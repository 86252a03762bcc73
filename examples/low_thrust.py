"""From a transfer orbit to the geostationary one in the least time, over some 70 revolutions."""

import numpy as np

import jaxorbit as jo

kepler = jo.Dynamics(jo.forces.PointMass())
start = jo.elements.to_state(jo.elements.Classical(24505.9, 0.725, np.radians(7.0)))
plan = jo.optimize.low_thrust(kepler, start, mass=2000.0, force=1.0, isp=2000.0, a=42165.0, i=0.0)

print(plan)
print(f"That is {plan.end / 86400:.2f} days.")
figure = jo.plot.elements(plan.trajectory.times, plan.trajectory.states)[0, 0].figure
figure.savefig("low_thrust.png")
assert plan.ok
