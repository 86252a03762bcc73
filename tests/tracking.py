"""Simulated tracking of a low orbit from three stations."""

import numpy as np
from reference import EPOCH, LEO

import jaxorbit as jo
from jaxorbit import estimation

DYNAMICS = jo.Dynamics(jo.forces.Zonal(), epoch=EPOCH)
TIMES = np.arange(0.0, 30000.0, 60.0)
STATIONS = [
    estimation.TrackingStation("South", -0.8, -3.5),
    estimation.TrackingStation("North", 0.85, -1.0),
    estimation.TrackingStation("Middle", 0.1, -2.6),
]
SIGMAS = {estimation.Ranges: 0.01, estimation.AzEl: 2e-4}


def observed(state, batch, rng, bias=0.0, states=None):
    """Ranges and angles while ``LEO`` is up, of ``state`` or of ``states`` at ``TIMES``."""
    nominal = jo.propagate(DYNAMICS, LEO, TIMES).states
    states = np.asarray(jo.propagate(DYNAMICS, state, TIMES).states if states is None else states)
    sets = []
    for kind, sigma in SIGMAS.items():
        for station in STATIONS:
            up = (
                np.asarray(
                    estimation.look_angles(station, nominal, DYNAMICS.epoch + TIMES).elevation
                )
                > 0.1
            )
            epochs = DYNAMICS.epoch + TIMES[up]
            options = {
                "link": "one-way" if kind.size else "two-way",
                "troposphere": estimation.Troposphere(),
            }
            shape = (len(epochs), 2) if kind.size else (len(epochs),)
            exact = kind(station, epochs, np.zeros(shape), **options).predict(
                states[..., up, :], epochs
            )
            values = exact + sigma * rng.normal(size=batch + shape) + (0.0 if kind.size else bias)
            sets.append(kind(station, epochs, np.asarray(values), sigma, **options))
    return sets
