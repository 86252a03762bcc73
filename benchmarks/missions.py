"""Sequences of burns, beside plain coasting."""

import numpy as np
from common import DAY, EPOCH, best, show

import jaxorbit as jo
from jaxorbit import events, forces, mission

COUNT, SPAN = 1000, 30 * DAY


def station_keeping():
    """1,000 satellites near 400 km for a month, under J2 and drag."""
    rng = np.random.default_rng(0)
    drag = forces.Drag(area=rng.uniform(2, 10, COUNT))
    dynamics = jo.Dynamics(forces.Zonal(), drag, epoch=EPOCH)
    heights, angles = rng.uniform(400, 450, COUNT), rng.uniform(0, 2 * np.pi, (3, COUNT))
    orbits = jo.elements.Classical(6378.137 + heights, 1e-3, rng.uniform(0, np.pi, COUNT), *angles)
    states = jo.osculating_states(dynamics, jo.elements.to_state(orbits), mass=500.0)
    band = mission.AltitudeBand(heights - 0.5, heights + 0.5)
    each_revolution = [mission.Coast(until=events.Node(direction=1)), mission.Impulse([2e-6, 0, 0])]

    def coast():
        return jo.propagate(dynamics, states, SPAN, mass=500.0, method="collocation")

    def keep():
        return mission.keep_station(dynamics, states, band, SPAN, mass=500.0, isp=220.0)

    def make_up():
        return mission.run(
            dynamics, states, [mission.Repeat(each_revolution)], mass=500.0, end=SPAN
        )

    coasting, keeping, making_up = best(coast, keep, make_up, rounds=3)
    budget = keep()
    show("Coasting by collocation", f"{coasting:.1f} s")
    burns = f"{budget.burns.mean():.0f} burns each, {budget.in_box.sum()} in their bands"
    show("In a band of 1 km", f"{keeping / coasting:.2f}× that; {burns}")
    show("With a burn in every revolution", f"{making_up / coasting:.2f}× that")
