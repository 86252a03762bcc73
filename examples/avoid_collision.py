"""From a catalog to a manoeuvre: screen a constellation, weigh the worst approach, and dodge it."""

import matplotlib.pyplot as plt
import numpy as np

import jaxorbit as jo
from jaxorbit import conjunctions

# 300 satellites in one thin shell. For a real catalog, use jo.io.read_elements("active.tle").
epoch, random = jo.Epoch("2026-03-30"), np.random.default_rng(3)
raan, anomaly = random.uniform(0, 2 * np.pi, (2, 300))
catalog = jo.sgp4.Catalog(epoch, 0.0011, 1e-4, np.radians(53), raan, 0.0, anomaly)
found = conjunctions.screen(catalog, 3600.0, epoch=epoch)
worst = np.argmin(found.distance)
(ours, theirs), when = found.states[worst], found.time[worst]
print(f"{len(found.time)} approaches; the closest is {1e3 * found.distance[worst]:.0f} m")


def covariance(state):
    """Element sets come with none, so assume 50 m up, 500 m along and 100 m across the track."""
    axes = jo.frames.rtn(state)
    return axes.T @ np.diag([0.05, 0.5, 0.1]) ** 2 @ axes


radius = 0.02  # km, of both together
risk = conjunctions.probability(ours, covariance(ours), theirs, covariance(theirs), radius)
print(f"The probability is {risk.value:.1e}; trusted: {risk.trusted}")

dynamics = jo.Dynamics(jo.forces.Zonal(), epoch=epoch)
encounter = conjunctions.Encounter(when, theirs, covariance(theirs), covariance(ours), radius)
hours = np.linspace(0.5, 8, 31)
plans = conjunctions.avoid(dynamics, ours, encounter, when - 3600 * hours, limit=1e-6, start=when)
best = np.argmin(plans.delta_v)
print(f"{1e6 * plans.delta_v[best]:.1f} mm/s, {hours[best]} h ahead, brings it to 1e-6")

jo.plot.encounter(risk, radius).figure.savefig("encounter.png")
ax = plt.subplots(layout="constrained")[1]
ax.semilogy(hours, 1e6 * plans.delta_v, "o-")
ax.set(xlabel="Lead time (h)", ylabel="Delta-v (mm/s)", title="An early burn is a cheap one")
ax.figure.savefig("avoidance.png")
