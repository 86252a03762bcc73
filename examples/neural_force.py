"""Learn an unknown drag from trajectories: a small network, trained through jo.propagate."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxorbit as jo
from jaxorbit import forces

gravity, times = jo.Dynamics(forces.Zonal()), np.array([1500.0, 3000.0])
states = jo.elements.to_state(jo.elements.Classical(np.linspace(6650, 6800, 8), 0.004, 1.0))
observed = jo.propagate(
    gravity.with_forces(forces.Drag(area=20.0)), states, times, mass=100.0
).states


def network(t, state, mass, weights):
    height = (jnp.linalg.norm(state[:3]) - 6720) / 100
    hidden = jnp.tanh(weights["slope"] * height + weights["bias"])
    return -1e-8 * jnp.exp(weights["out"] @ hidden) * state[3:]


def loss(weights):
    path = jo.propagate(
        gravity.with_forces(forces.Custom(network, weights)), states, times, rtol=1e-9
    )
    return jnp.mean((path.states - observed)[..., :3] ** 2)


rng = np.random.default_rng(0)
weights = {name: jnp.array(rng.normal(0, 0.5, 12)) for name in ("slope", "bias", "out")}
optimizer = optax.adam(optax.cosine_decay_schedule(0.1, 300))


@jax.jit
def train(weights, memory):
    value, gradient = jax.value_and_grad(loss)(weights)
    update, memory = optimizer.update(gradient, memory)
    return optax.apply_updates(weights, update), memory, value


memory, errors = optimizer.init(weights), []
for _ in range(300):
    weights, memory, value = train(weights, memory)
    errors.append(1e3 * float(value) ** 0.5)
print(f"RMS position error: {errors[0]:.0f} m before training, {errors[-1]:.1f} m after")
assert errors[-1] < errors[0] / 20
