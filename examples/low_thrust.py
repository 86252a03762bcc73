"""Spiral up 1,500 km and turn the plane by 5°, over 53 revolutions, with 216 controls."""

import numpy as np

import jaxorbit as jo

start = jo.elements.to_state(jo.elements.Classical(7000.0, i=np.radians(28.5)))
engine = {"mass": 500.0, "force": 1.6, "isp": 3000.0}
plan = jo.optimize.low_thrust(
    jo.Dynamics(jo.forces.PointMass()), start, a=8500.0, i=np.radians(23.5), **engine
)

edelbaum = jo.maneuvers.edelbaum(7000.0, 8500.0, np.radians(5), **engine)
print(
    f"{1e3 * plan.delta_v:.1f} m/s in {plan.end / 86400:.2f} days and {plan.iterations} iterations"
)
print(f"Edelbaum's constant yaw needs {1e3 * edelbaum.dv:.1f} m/s")
jo.plot.elements(plan.trajectory.times, plan.trajectory.states)[0, 0].figure.savefig(
    "low_thrust.png"
)
assert plan.ok and plan.delta_v < 1.02 * edelbaum.dv
