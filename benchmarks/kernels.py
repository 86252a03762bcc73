"""What each tuned kernel gains over its plain function, and the adapter over ``jax.vmap``."""

import functools
from unittest import mock

import jax
import jax.numpy as jnp
from common import DAY, EPOCH, best, flight, low_orbits, show

import jaxorbit as jo
from jaxorbit import atmosphere, forces
from jaxorbit._core.backend.xla import lanewise

STATES = low_orbits(256)
RTOL = 1e-11


def plain(kind):
    """A subclass with a method of its own, so that no kernel stands in for it."""

    def acceleration(self, t, state, mass, around):
        return kind.acceleration(self, t, state, mass, around)

    return type(f"Plain{kind.__name__}", (kind,), {"acceleration": acceleration})


def by_vmap(jaxpr, constants, arguments):
    """What ``lanewise.evaluate`` does, the usual way."""
    function = functools.partial(jax.core.eval_jaxpr, jaxpr, constants)
    varies = [jnp.ndim(x) > v.aval.ndim for x, v in zip(arguments, jaxpr.invars, strict=True)]
    for axis in (-1, 0):
        size = (
            max(x.shape[axis] for x, own in zip(arguments, varies, strict=True) if own)
            if any(varies)
            else 1
        )
        axes = [
            axis if own and x.shape[axis] > 1 else None
            for x, own in zip(arguments, varies, strict=True)
        ]
        triples = zip(arguments, varies, axes, strict=True)
        arguments = [x.squeeze(axis) if own and at is None else x for x, own, at in triples]
        function = jax.vmap(function, tuple(axes), axis, axis_size=size)
    return function(*arguments)


def run_of(*terms):
    run = functools.partial(flight(jo.Dynamics(*terms, epoch=EPOCH), STATES), RTOL)
    run()
    return run


def kernels():
    air = {"area": 5.0, "atmosphere": atmosphere.NRLMSISE00()}
    models = {
        "J2": lambda kind: [kind(forces.Zonal)()],
        "20×20": lambda kind: [kind(forces.Gravity)(20)],
        "J2 and NRLMSISE-00": lambda kind: [forces.Zonal(), kind(forces.Drag)(**air)],
    }
    for name, make in models.items():
        tuned, untuned = best(run_of(*make(lambda kind: kind)), run_of(*make(plain)), rounds=5)
        show(f"{name}, its kernel", f"{untuned / tuned:.1f}× as fast as the plain function")

    box = forces.Plates.box((1, 2, 3), array_area=5.0)
    spiral = {"force": 0.05, "isp": 2000.0, "duration": DAY, "steering": jo.steering.QLaw(a=9e3)}
    others = {
        "The Moon": (forces.ThirdBody, {"body": "moon"}),
        "A Q-law": (forces.Thrust, spiral),
        "Sunlight on plates": (forces.SolarPressure, {"shape": box}),
        "The Earth's radiation": (forces.EarthRadiation, {"area": 5.0}),
    }
    for name, (kind, options) in others.items():
        with mock.patch.object(lanewise, "evaluate", by_vmap):
            usual = run_of(forces.Zonal(), plain(kind)(**options))
        ours, mapped = best(run_of(forces.Zonal(), plain(kind)(**options)), usual)
        show(f"{name}, with the lanes last", f"{mapped / ours:.1f}× as fast as by vmap")
