"""Flights in the three-body problem, beside heyoka's batch mode."""

import functools

import heyoka as hy
import numpy as np
from common import best, loosest, show

from jaxorbit import threebody

SYSTEM = threebody.System.of("moon")
RATIO, SPAN, LANES = float(SYSTEM.mass_ratio), 4.0, 8


def heyoka_flight(starts, spans):
    x, y, z, vx, vy, vz = variables = hy.make_vars("x", "y", "z", "vx", "vy", "vz")
    a = (1 - RATIO) * hy.sum([(x + RATIO) ** 2, y**2, z**2]) ** -1.5
    b = RATIO * hy.sum([(x - (1 - RATIO)) ** 2, y**2, z**2]) ** -1.5
    along = x + 2 * vy - a * (x + RATIO) - b * (x - (1 - RATIO))
    rates = [vx, vy, vz, along, y - 2 * vx - (a + b) * y, -(a + b) * z]

    @functools.cache
    def integrator(tolerance):
        system = list(zip(variables, rates, strict=True))
        return hy.taylor_adaptive_batch(system, starts[:LANES].T.copy(), tol=tolerance)

    def run(tolerance):
        solver, result = integrator(tolerance), np.empty_like(starts)
        for first in range(0, len(starts), LANES):
            own = slice(first, first + LANES)
            solver.set_time(0.0)
            solver.state[:] = starts[own].T
            solver.propagate_until(spans[own])
            result[own] = solver.state.T
        return SYSTEM.distance * result

    return run


def manifolds():
    """1,000 paths on both manifolds of an L2 halo orbit for 17 days, each to a worst 1 m."""
    orbit = threebody.correct([1.154, 0, -0.1385, 0, -0.215, 0], 3.2246, RATIO)
    starts = np.asarray(threebody.manifold_states(orbit, RATIO, phases=250, size=1e-4))
    starts, spans = starts.reshape(-1, 6), np.repeat([SPAN, -SPAN], 500)

    def ours(tolerance):
        path = threebody.propagate(starts, spans[:, None], RATIO, rtol=tolerance)
        return SYSTEM.distance * np.asarray(path.states)[:, 0]

    solvers = {"jaxorbit": ours, "heyoka": heyoka_flight(starts, spans)}
    truth = solvers["heyoka"](1e-18)
    settings = {name: loosest(run, truth) for name, run in solvers.items()}
    times = best(*(functools.partial(solvers[name], settings[name][0]) for name in solvers))
    for (name, (tolerance, error)), taken in zip(settings.items(), times, strict=True):
        against = (
            f"{taken / times[0]:.2f}× the first; tolerance {tolerance:.1e}, worst {error:.2f} m"
        )
        show(name, f"{1e3 * taken:.1f} ms, {against}")
