"""How long does a satellite stay up? 48 lifetimes over altitude and area, in one call."""

import matplotlib.pyplot as plt
import numpy as np

import jaxorbit as jo

YEAR = 365.25 * 86400
altitudes, areas = np.linspace(350, 700, 8), np.geomspace(0.3, 10, 6)  # km; m² on 100 kg
orbits = jo.elements.Classical(jo.constants.EARTH_RADIUS + altitudes, 0.001, np.radians(53))
drag = jo.forces.Drag(area=areas[:, None], atmosphere=jo.atmosphere.NRLMSISE00())
dynamics = jo.Dynamics(jo.forces.Gravity(4, 0), drag, epoch="2027-01-01")
states = jo.osculating_states(dynamics, jo.elements.to_state(orbits), mass=100.0)

# From a mean perigee of 180 km only days are left, so there is no need to fly them.
path = jo.propagate(
    dynamics, states, [40 * YEAR], mass=100.0, min_altitude=180.0, formulation="averaged"
)
years = path.end_time / YEAR
print(f"{(years < 5).sum()} of {years.size} are down in 5 years, and {(years < 25).sum()} in 25")

ax = plt.subplots(layout="constrained")[1]
shades = ax.contourf(altitudes, areas / 100, years, [0, 0.5, 1, 2, 5, 10, 25, 41], norm="symlog")
ax.clabel(ax.contour(shades, levels=[5, 25], colors="white"), fmt="%g years")
ax.figure.colorbar(shades, label="Lifetime (years)")
ax.set(xlabel="Altitude (km)", ylabel="Area over mass (m²/kg)", yscale="log")
ax.set_title("Lifetime from January 2027")
ax.figure.savefig("lifetime_map.png")
