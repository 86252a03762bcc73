"""Choose a glider's bank schedule for the most cross-range under a heating limit."""

import jax.numpy as jnp
import numpy as np

import jaxorbit as jo
from jaxorbit import entry, optimize

glider = entry.Vehicle(82000.0, 250.0, cd=0.8, lift_to_drag=1.1)
start = entry.FlightState(altitude=100.0, speed=7.3, flight_path_angle=np.radians(-0.8))
planet = entry.Planet(
    398600.4418, 6378.137, 7.292115e-5, jo.atmosphere.Exponential(1.225, 0.0, 7.2)
)
nodes, times, limit = np.linspace(0, 1800, 7), np.arange(0, 4000.0, 5), 4.8e5  # s, s, W/m²


def objective(bank):
    path = entry.propagate(
        glider,
        start,
        times,
        planet=planet,
        bank=entry.Schedule(nodes, bank),
        stop_altitude=25.0,
        rtol=1e-8,
    )
    # The hottest moment of each 200 s, so that every dip into the air has its own constraint.
    peaks = jnp.nan_to_num(path.heat_rate[:200]).reshape(5, -1).max(axis=1)
    return optimize.Objective(-path.crossrange, nonpositive=peaks - limit)


best = optimize.minimize(objective, np.full(7, -0.3), low=-1.4, high=0.2, tolerance=1e-3)
print("Bank (°):", np.degrees(best.params).round(1))
print(
    f"Cross-range {-best.history.cost[0]:.0f} km at first, "
    f"{-best.objective.cost:.0f} km after {best.iterations} iterations"
)
print(f"Peak heat rate {(limit + best.objective.nonpositive.max()) / 1e3:.1f} kW/m²")
assert best.ok and best.objective.cost < best.history.cost[0]
