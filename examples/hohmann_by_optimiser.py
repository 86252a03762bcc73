"""From a rough guess, find the Hohmann transfer to GEO and the best split of its plane change."""

import numpy as np

import jaxorbit as jo
from jaxorbit import forces, optimize

mu, low, high, tilt = 398600.436233, 6678.1363, 42164.3363, np.radians([0.0, 28.5])
start = jo.elements.to_state(jo.elements.Classical(low, i=tilt), mu)  # two problems, one batch
burns = [
    optimize.Free(forces.Impulse([0.0, 2.0, 0.0], 0.0, frame="RTN"), "dv"),
    optimize.Free(forces.Impulse([0.0, 1.0, 0.0], 15000.0, frame="RTN"), "dv", "time"),
]
plan = optimize.burns(
    jo.Dynamics(forces.PointMass(mu)), start, burns, [optimize.Elements(a=high, e=0, i=0)]
)

closed_form = jo.maneuvers.hohmann(low, high, -tilt, mu=mu)
for k, name in enumerate(["Coplanar", "From 28.5°"]):
    print(
        f"{name}: {1e3 * plan.delta_v[k]:.4f} m/s in {plan.iterations[k]} iterations; "
        f"closed form {1e3 * closed_form.dv[k]:.4f}"
    )
assert plan.ok.all() and abs(plan.delta_v - closed_form.dv).max() < 1e-5
