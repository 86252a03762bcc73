"""Least-propellant transfers in CasADi with IPOPT.

Each is multiple shooting with RK4, first for the least energy and then for the least propellant.
A rendezvous starts from a straight line in equinoctial elements, and is told its revolutions.
"""

import casadi as ca
import numpy as np

import jaxorbit as jo

AU = 149597870.7
_SUBSTEPS = 12  # with fewer, IPOPT gains from the error of a close pass
_QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}


def _limits(low, high):
    """From those on the states."""
    intervals = len(low) - 1
    return {
        "lbx": np.append(low, np.tile([-1, -1, -1, 0], intervals)),
        "ubx": np.append(high, np.ones(4 * intervals)),
        "lbg": np.append(np.zeros(7 * intervals), np.full(intervals, -np.inf)),
        "ubg": 0,
    }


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


def _stepped(rates, x, step):
    slopes = [rates(x)]
    for share in (0.5, 0.5, 1.0):
        slopes.append(rates(x + share * step * slopes[-1]))
    return x + step * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3]) / 6


class Rendezvous:
    def __init__(self, case, intervals=60, revolutions=0):
        self.intervals, self.revolutions = intervals, revolutions
        self.mu, self.mass = case["mu"], case["mass0"]
        speed = np.sqrt(self.mu / AU)
        engine = 1e-3 * case["thrust"] / self.mass * AU / speed**2, 9.80665e-3 * case["isp"] / speed
        step = case["tof"] * speed / AU / intervals
        x, u, power = ca.SX.sym("x", 7, intervals + 1), ca.SX.sym("u", 4, intervals), ca.SX.sym("q")
        gaps, cones = [], []
        for j in range(intervals):
            end = _stepped(lambda y, j=j: _rates(y, u[:, j], *engine), x[:, j], step)
            gaps.append(end - x[:, j + 1])
            cones.append(ca.sumsqr(u[:3, j]) - u[3, j] ** 2)
        cost = (power * ca.sumsqr(u[3, :]) + (1 - power) * ca.sum2(u[3, :])) / intervals
        problem = {"x": ca.veccat(x, u), "p": power, "f": cost, "g": ca.vertcat(*gaps, *cones)}
        self.solver = ca.nlpsol("rendezvous", "ipopt", problem, _QUIET)

    def _elements(self, state):
        return np.array(jo.elements.equinoctial_from_state(state, self.mu)[:6]) / [AU, *[1] * 5]

    def propellant(self, start, target):
        """kg, or NaN if IPOPT fails."""
        intervals = self.intervals
        first, last = self._elements(start), self._elements(target)
        last[5] = first[5] + (last[5] - first[5]) % (2 * np.pi) + 2 * np.pi * self.revolutions
        states = np.linspace([*first, 1.0], [*last, 0.8], intervals + 1)
        low, high = np.full((2, intervals + 1, 7), [[[-np.inf]], [[np.inf]]])
        low[:, [0, 6]] = 0.1
        low[0], high[0], low[-1, :6], high[-1, :6] = states[0], states[0], last, last
        guess = np.append(states, np.tile([0, 0.3, 0, 0.5], intervals))
        for power in (1.0, 0.0):
            guess = self.solver(x0=guess, p=power, **_limits(low, high))["x"]
        left = float(guess[7 * intervals + 6])
        return self.mass * (1 - left) if self.solver.stats()["success"] else np.nan


def _restricted_rates(x, u, ratio, thrust, exhaust):
    pull = thrust * u[:3] / x[6] + ca.vertcat(x[0] + 2 * x[4], x[1] - 2 * x[3], 0)
    for mass, place in ((1 - ratio, -ratio), (ratio, 1 - ratio)):
        away = x[:3] - ca.DM([place, 0, 0])
        pull -= mass * away / ca.norm_2(away) ** 3
    return ca.vertcat(x[3:6], pull, -thrust * u[3] / exhaust)


def three_body_delta_v(case, intervals=150):
    """For a TOPS problem of fixed time, from a blend of the coasts along its two orbits."""
    duration, ratio = case["tof_bounds"][1], case["mu_cr3bp"]
    engine, step = (ratio, case["max_thrust"], case["veff"]), duration / (intervals * _SUBSTEPS)
    x, u, power = ca.SX.sym("x", 7, intervals + 1), ca.SX.sym("u", 4, intervals), ca.SX.sym("q")
    gaps = []
    for j in range(intervals):
        end = x[:, j]
        for _ in range(_SUBSTEPS):
            end = _stepped(lambda y, j=j: _restricted_rates(y, u[:, j], *engine), end, step)
        gaps.append(end - x[:, j + 1])
    cones = (ca.sum1(u[:3, :] ** 2) - u[3, :] ** 2).T
    cost = power * ca.sumsqr(u[3, :]) + (1 - power) * ca.sum2(u[3, :])
    problem = {"x": ca.veccat(x, u), "p": power, "f": cost, "g": ca.vertcat(*gaps, cones)}
    solver = ca.nlpsol("transfer", "ipopt", problem, _QUIET)
    times = np.linspace(0, duration, intervals + 1)
    first = jo.threebody.propagate(case["state_s"], times, ratio).states
    last = jo.threebody.propagate(case["state_f"], times - duration, ratio).states
    states = np.column_stack([first + (times / duration)[:, None] * (last - first), 1 + 0 * times])
    low, high = np.full((2, intervals + 1, 7), [[[-np.inf]], [[np.inf]]])
    low[0], high[0], low[-1, :6], high[-1, :6] = *[states[0]] * 2, *[states[-1, :6]] * 2
    guess = np.append(states, np.tile([0, 0.1, 0, 0.3], intervals))
    for power in (1.0, 0.0):
        guess = solver(x0=guess, p=power, **_limits(low, high))["x"]
    left = float(guess[7 * intervals + 6])
    return -case["veff"] * np.log(left) if solver.stats()["success"] else np.nan
