"""A least-propellant rendezvous in CasADi with IPOPT.

It is multiple shooting on equinoctial elements with RK4, from a straight line, first for the least
energy and then for the least propellant. It is told the count of revolutions.
"""

import casadi as ca
import numpy as np

import jaxorbit as jo

AU = 149597870.7
INTERVALS = 60


def _rates(x, u, thrust, exhaust):
    """``u`` is the RTN thrust and the throttle."""
    p, f, g, h, k, longitude, mass = ca.vertsplit(x)
    radial, along, normal = ca.vertsplit(thrust * ca.sqrt(p) * u[:3] / mass)
    sine, cosine = ca.sin(longitude), ca.cos(longitude)
    w = 1 + f * cosine + g * sine
    turn, tilt = (h * sine - k * cosine) * normal / w, (1 + h * h + k * k) * normal / (2 * w)
    return ca.vertcat(
        2 * p * along / w,
        radial * sine + ((w + 1) * cosine + f) * along / w - g * turn,
        -radial * cosine + ((w + 1) * sine + g) * along / w + f * turn,
        tilt * cosine,
        tilt * sine,
        w * w / p**1.5 + turn,
        -thrust * u[3] / exhaust,
    )


class Rendezvous:
    def __init__(self, case):
        self.mu, self.mass = case["mu"], case["mass0"]
        speed = np.sqrt(self.mu / AU)
        engine = 1e-3 * case["thrust"] / self.mass * AU / speed**2, 9.80665e-3 * case["isp"] / speed
        step = case["tof"] * speed / AU / INTERVALS
        x, u, power = ca.SX.sym("x", 7, INTERVALS + 1), ca.SX.sym("u", 4, INTERVALS), ca.SX.sym("q")
        gaps, cones = [], []
        for j in range(INTERVALS):
            slopes = [_rates(x[:, j], u[:, j], *engine)]
            for share in (0.5, 0.5, 1.0):
                slopes.append(_rates(x[:, j] + share * step * slopes[-1], u[:, j], *engine))
            mean = (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3]) / 6
            gaps.append(x[:, j] + step * mean - x[:, j + 1])
            cones.append(ca.sumsqr(u[:3, j]) - u[3, j] ** 2)
        cost = (power * ca.sumsqr(u[3, :]) + (1 - power) * ca.sum2(u[3, :])) / INTERVALS
        problem = {"x": ca.veccat(x, u), "p": power, "f": cost, "g": ca.vertcat(*gaps, *cones)}
        quiet = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
        self.solver = ca.nlpsol("rendezvous", "ipopt", problem, quiet)

    def _elements(self, state):
        return np.array(jo.elements.equinoctial_from_state(state, self.mu)[:6]) / [AU, *[1] * 5]

    def propellant(self, start, target):
        """kg, or NaN if IPOPT fails."""
        first, last = self._elements(start), self._elements(target)
        last[5] = first[5] + (last[5] - first[5]) % (2 * np.pi)
        states = np.linspace([*first, 1.0], [*last, 0.8], INTERVALS + 1)
        low, high = np.full((2, INTERVALS + 1, 7), [[[-np.inf]], [[np.inf]]])
        low[:, [0, 6]] = 0.1
        low[0], high[0], low[-1, :6], high[-1, :6] = states[0], states[0], last, last
        guess = np.append(states, np.tile([0, 0.3, 0, 0.5], INTERVALS))
        limits = {
            "lbx": np.append(low, np.tile([-1, -1, -1, 0], INTERVALS)),
            "ubx": np.append(high, np.ones(4 * INTERVALS)),
            "lbg": np.append(np.zeros(7 * INTERVALS), np.full(INTERVALS, -np.inf)),
            "ubg": 0,
        }
        for power in (1.0, 0.0):
            guess = self.solver(x0=guess, p=power, **limits)["x"]
        left = float(guess[7 * INTERVALS + 6])
        return self.mass * (1 - left) if self.solver.stats()["success"] else np.nan
