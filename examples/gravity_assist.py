"""To Mercury by way of Venus: the cheapest dates, without and with burns in deep space."""

import numpy as np

import jaxorbit as jo

durations = jo.constants.DAY * np.array([(80, 300), (40, 250)])
route = ["earth", "venus", "mercury"], ("2028-01-01", "2031-01-01"), durations
plain, burning = (
    jo.optimize.flybys(*route, deep_space=choice, generations=60) for choice in (False, True)
)

print(plain.dates.iso(digits=0))
print(f"{plain.dv:.3f} km/s, passing Venus at a radius of {plain.periapses[0]:.0f} km")
print(f"{burning.dv:.3f} km/s with burns of {np.linalg.norm(burning.deep_space, axis=1).round(3)}")
assert plain.ok and burning.dv < plain.dv + 1e-4
