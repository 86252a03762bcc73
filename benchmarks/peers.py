"""1,024 low orbits for a day against heyoka and diffrax, each at its loosest tolerance for 1 m."""

import functools

import diffrax
import heyoka as hy
import jax
import jax.numpy as jnp
import numpy as np
from common import DAY, TOLERANCES, best, flight, gravity, loosest, low_orbits, once, show

import jaxorbit as jo
from jaxorbit.constants import EARTH_J2, EARTH_MU, EARTH_RADIUS, EARTH_ROTATION

STATES = low_orbits(1024)
VARIABLES = hy.make_vars("x", "y", "z", "vx", "vy", "vz")


def heyoka_flight(acceleration, compact):
    """Its Taylor order, and so its work, changes only every factor of e² in the tolerance."""
    system = list(zip(VARIABLES, [*VARIABLES[3:], *acceleration], strict=True))

    @functools.cache
    def integrator(tolerance):
        return hy.taylor_adaptive_batch(
            system, STATES[:8].T.copy(), tol=tolerance, compact_mode=compact
        )

    def run(tolerance):
        solver, result = integrator(tolerance), np.empty_like(STATES)
        for first in range(0, len(STATES), 8):
            solver.set_time(0.0)
            solver.state[:] = STATES[first : first + 8].T
            solver.propagate_until(DAY)
            result[first : first + 8] = solver.state.T
        return result

    return run


def j2_acceleration(x, y, z):
    square = x * x + y * y + z * z
    bulge, pull = 1.5 * EARTH_J2 * EARTH_RADIUS**2 / square, -EARTH_MU * square**-1.5
    flat = pull * (1 + bulge * (1 - 5 * z * z / square))
    return flat * x, flat * y, (flat + 2 * pull * bulge) * z


@jax.jit
def diffrax_flight(tolerance):
    def rates(t, y, _):
        square = y[:3] @ y[:3]
        bulge = 1.5 * EARTH_J2 * EARTH_RADIUS**2 / square
        shape = 1 + bulge * (jnp.array([1.0, 1.0, 3.0]) - 5 * y[2] ** 2 / square)
        return jnp.concatenate([y[3:], -EARTH_MU / (square * jnp.sqrt(square)) * shape * y[:3]])

    def one(state):
        control = diffrax.PIDController(rtol=tolerance, atol=tolerance)
        problem = diffrax.ODETerm(rates), diffrax.Dopri8(), 0.0, DAY, None, state
        return diffrax.diffeqsolve(*problem, stepsize_controller=control, max_steps=None).ys[0]

    return jax.vmap(one)(STATES)


def compare(solvers, truths):
    runs = []
    for name, run in solvers.items():
        grid = np.exp(-np.arange(14.0, 40.0, 2.0)) * 1.01 if name == "heyoka" else TOLERANCES
        tolerance, error = loosest(run, truths[name], grid)
        runs.append(
            (
                name,
                functools.partial(run, tolerance),
                f"tolerance {tolerance:.1e}, worst {error:.2f} m",
            )
        )
    runs.append(("jaxorbit, default rtol", functools.partial(solvers["jaxorbit"], 1e-12), ""))
    seconds = best(*(run for _, run, _ in runs), rounds=3 if len(solvers) < 3 else 9)
    for (name, _, note), taken in zip(runs, seconds, strict=True):
        each = f"{1e6 * taken / len(STATES):9.1f} µs an orbit-day"
        show(name, f"{each}, {taken / seconds[0]:5.2f}× jaxorbit's time  {note}")


def j2():
    ours = flight(jo.Dynamics(jo.forces.Zonal([EARTH_J2])), STATES)
    show("first call", f"{once(lambda: ours(1e-12)):9.1f} s")
    heyoka = heyoka_flight(j2_acceleration(*VARIABLES[:3]), compact=False)
    solvers = {"jaxorbit": ours, "heyoka": heyoka, "diffrax": diffrax_flight}
    compare(solvers, dict.fromkeys(solvers, heyoka(1e-16)))


def harmonics():
    """heyoka gets a plainly rotating Earth, which spares it the precession that jaxorbit does."""
    ours = flight(gravity(20), STATES)
    show("first call", f"{once(lambda: ours(1e-12)):9.1f} s")
    x, y, z = VARIABLES[:3]
    c, s = hy.cos(EARTH_ROTATION * hy.time), hy.sin(EARTH_ROTATION * hy.time)
    field = jo.gravity.load()
    ax, ay, az = hy.model.egm2008_acc(
        [c * x + s * y, c * y - s * x, z], 20, 20, float(field.mu), float(field.radius)
    )
    heyoka = heyoka_flight([c * ax - s * ay, s * ax + c * ay, az], compact=True)
    compare(
        {"jaxorbit": ours, "heyoka": heyoka}, {"jaxorbit": ours(1e-15), "heyoka": heyoka(1e-15)}
    )
