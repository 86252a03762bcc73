"""Meet a station under 20x20 gravity and drag, from a Clohessy-Wiltshire first guess."""

import numpy as np

import jaxorbit as jo
from jaxorbit import forces, optimize

dynamics = jo.Dynamics(forces.Gravity(20), forces.Drag(area=20.0), epoch="2024-03-01")
orbit = jo.elements.Classical(6778.0, 0.0005, np.radians(51.6))
station, tof, n = jo.elements.to_state(orbit), 12500.0, orbit.conic().mean_motion
behind = np.array([-10.0, -150.0, 2.0, 0.0, 0.017, 0.0])
chaser = jo.relative.to_inertial(behind, station, curvilinear=True)
goal = jo.propagate(dynamics, station, [tof], mass=4e4).states[0]

guess = jo.relative.rendezvous(behind, tof, n).impulses()
plan = optimize.burns(
    dynamics,
    chaser,
    [optimize.Free(burn, "dv") for burn in guess],
    [optimize.State(goal)],
    mass=8000.0,
)

again = jo.propagate(dynamics.with_forces(*plan.burns), chaser, [tof], mass=8000.0, rtol=1e-14)
miss = 1e3 * np.linalg.norm(again.states[0, :3] - goal[:3])
print(
    f"{1e3 * plan.delta_v:.3f} m/s in {plan.iterations} iterations; flown again, "
    f"it misses by {miss:.1e} m"
)
assert plan.ok and miss < 1
