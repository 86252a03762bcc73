"""Tune one station-keeping gain for a whole fleet, with the flights sharded over every device.

Each device flies its own satellites. Only the gradient, two numbers, passes between them.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxorbit as jo

jax.config.update("jax_num_cpu_devices", 2)  # where there is no GPU
jax.set_mesh(jax.make_mesh((jax.device_count(),), ("fleet",)))

RADIUS, SPAN = 7000.0, 20000.0  # km, s
RATE = np.sqrt(jo.constants.EARTH_MU / RADIUS**3)
FUEL_WEIGHT = 0.01  # km² of final error that a (m/s)² of effort is worth

rng = np.random.default_rng(0)
count = 8 * jax.device_count()
orbits = jo.elements.Classical(RADIUS + rng.normal(0, 5, count), rng.uniform(0, 1e-3, count), 1.0)
states = jax.device_put(jo.elements.to_state(orbits), jax.P("fleet"))
times = np.linspace(0, SPAN, 20)


def feedback(t, state, mass, gains):
    """Damp the radial speed, and push along the track against the error in energy."""
    r, v = state[:3], state[3:]
    radius, speed = jnp.linalg.norm(r), jnp.linalg.norm(v)
    a = 1 / (2 / radius - speed**2 / jo.constants.EARTH_MU)
    radial, along = -RATE * (r @ v) / radius, -(RATE**2) * (a - RADIUS)
    return gains[0] * radial * r / radius + gains[1] * along * v / speed


def loss(logarithms, states):
    gains = jnp.exp(logarithms)
    dynamics = jo.Dynamics(jo.forces.PointMass(), jo.forces.Custom(feedback, gains))
    path = jo.propagate(dynamics, states, times, rtol=1e-9).states  # sharded as the states are
    error = jnp.linalg.norm(path[:, -1, :3], axis=-1) - RADIUS
    push = jax.vmap(jax.vmap(lambda state: feedback(0.0, state, None, gains)))(path)
    return jnp.mean(error**2) + FUEL_WEIGHT * jnp.mean(jnp.sum((1e3 * SPAN * push) ** 2, axis=-1))


optimiser = optax.adam(0.3)


@jax.jit
def train(logarithms, memory, states):
    value, gradient = jax.value_and_grad(loss)(logarithms, states)
    updates, memory = optimiser.update(gradient, memory)
    return optax.apply_updates(logarithms, updates), memory, value


logarithms = jnp.full(2, -6.0)
memory, losses = optimiser.init(logarithms), []
for _ in range(30):
    logarithms, memory, value = train(logarithms, memory, states)
    losses.append(float(value))

print(f"{count} satellites on {jax.device_count()} devices")
print(f"The loss went from {losses[0]:.2f} to {losses[-1]:.2f}, with gains {np.exp(logarithms)}")
assert losses[-1] < losses[0] / 10
