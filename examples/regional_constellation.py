"""Arrange six satellites to cover Europe, with optax, and confirm the gain by the exact figures."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import optax

import jaxorbit as jo
from jaxorbit import coverage

STEPS = 80
dynamics = jo.Dynamics(jo.forces.Zonal(), epoch="2024-03-01")
times = np.arange(0.0, 86401.0, 180.0)
corners = [[-10, 36], [30, 36], [30, 62], [-10, 62], [-10, 36]]
europe = {"type": "Polygon", "coordinates": [corners]}
seen = {"epoch": dynamics.epoch, "minimum": np.radians(10)}


def fly(design):
    """The planes share an inclination, so that J2 turns them together."""
    mean = jo.elements.Classical(a=8378.0, **design)
    return jo.propagate(dynamics, jo.analytic.to_osculating(mean), times)


def shortfall(design, softness):
    shares = coverage.smooth_share(
        fly(design), coverage.grid(40, europe), softness=softness, **seen
    )
    return 1 - shares.mean()


# At 15° of inclination, the north of the region has no access at all.
walker = coverage.walker_delta(6, 3, 1, 8378.0, np.radians(15))
raan, nu = np.broadcast_arrays(walker.raan, walker.nu)
first = design = {"i": np.radians(15), "raan": raan, "nu": nu}
optimiser = optax.adam(optax.cosine_decay_schedule(0.1, STEPS))
state = optimiser.init(design)
slope = jax.jit(jax.grad(shortfall))
for softness in np.geomspace(0.1, 0.01, STEPS):
    change, state = optimiser.update(slope(design, softness), state)
    design = optax.apply_updates(design, change)

figure, panels = plt.subplots(1, 2, figsize=(12, 4), layout="compressed")
shares = []
for name, own, ax in zip(("First", "Optimised"), (first, design), panels, strict=True):
    found = coverage.access(fly(own), coverage.grid(600, europe), **seen)
    whole = found.overall()
    shares.append(whole.share)
    print(
        f"{name}: i = {np.degrees(own['i']):.1f}°, covered {whole.share:.1%} of the time, "
        f"longest gap {whole.longest_gap / 60:.0f} min"
    )
    jo.plot.coverage(found, ax=ax, vmin=0, vmax=70).set_title(name)
figure.savefig("regional_constellation.png", dpi=90)
assert shares[1] > 3 * shares[0]
