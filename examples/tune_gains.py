"""Tune a three-axis wheel controller by gradient, trading pointing error against torque."""

import jax.numpy as jnp
import numpy as np

from jaxorbit import attitude, optimize

inertia, times = np.array([300.0, 450.0, 500.0]), np.linspace(0, 200, 201)
start = attitude.from_euler(np.radians([60.0, 20.0, -30.0]))


def cost(gains):
    law = attitude.QuaternionFeedback(gains["kp"], gains["kd"])
    path = attitude.propagate(inertia, start, np.zeros(3), times, wheel_torque=law, rtol=1e-9)
    error, torque = 2 * path.quaternions[:, 1:], law(times, path.quaternions, path.rates)
    return jnp.trapezoid(jnp.sum(error**2 + 0.25 * torque**2, axis=1), times)


first = attitude.pd_gains(inertia, damping=0.4, settling_time=300.0)
best = optimize.minimize(cost, {"kp": first.kp, "kd": first.kd}, low=0.0)
print(
    f"Cost {best.history.cost[0]:.1f} -> {best.objective.cost:.1f} in {best.iterations} iterations"
)
print("kp:", best.params["kp"].round(2), " kd:", best.params["kd"].round(1))
print("Linear theory gives kp = 2 and kd =", np.sqrt(4 * inertia).round(1))
assert best.ok and abs(best.params["kp"] / 2 - 1).max() < 0.3
