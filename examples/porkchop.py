"""Search the 2020 Earth-Mars window on a 500 x 500 grid."""

import numpy as np

import jaxorbit as jo

departures = jo.Epoch("2020-05-01") + np.linspace(0, 150, 500) * 86400
arrivals = jo.Epoch("2020-11-15") + np.linspace(0, 330, 500) * 86400
grid = jo.interplanetary.porkchop("earth", "mars", departures, arrivals)

i, j = np.unravel_index(np.nanargmin(grid.c3), grid.c3.shape)
print(
    f"Least C3 {grid.c3[i, j]:.2f} km²/s²: leave {departures[i].iso()[:10]}, "
    f"arrive {arrivals[j].iso()[:10]}"
)
print(
    "From a 200 km parking orbit: "
    f"{jo.interplanetary.departure('earth', grid.c3[i, j] ** 0.5, 6578.0).dv:.3f} km/s"
)
jo.plot.porkchop(grid, departures, arrivals).figure.savefig("porkchop.png")
