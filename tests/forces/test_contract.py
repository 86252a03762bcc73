"""What every force promises."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import EPOCH, LEO, central_difference

import jaxorbit as jo
from jaxorbit import atmosphere, forces, steering

WAVES = Path(__file__).parents[1] / "io/files/drawn_waves.dat"
WEATHER = atmosphere.ConstantWeather()


class Push(forces.Force):
    size: float

    def acceleration(self, t, state, mass):
        return self.size * jnp.sin(state[3:]) / mass


def burn(law, **options):
    return forces.Thrust(force=2.0, isp=300.0, duration=1000.0, steering=law, **options)


FORCES = {
    "PointMass": forces.PointMass(),
    "Zonal": forces.Zonal([1e-3, -2.5e-6, -1.6e-6]),
    "Gravity": forces.Gravity(4),
    "ThirdBody": forces.ThirdBody("moon"),
    "SolidTides": forces.SolidTides(),
    "Relativity": forces.Relativity(),
    "SolarPressure": forces.SolarPressure(area=10.0),
    "Drag": forces.Drag(area=10.0),
    "Drag-Jacchia70": forces.Drag(area=10.0, atmosphere=atmosphere.Jacchia70(WEATHER)),
    "Drag-NRLMSISE00": forces.Drag(area=10.0, atmosphere=atmosphere.NRLMSISE00(WEATHER)),
    "Thrust": burn(steering.Nodes([0.1, 0.5, -0.2], 0.3, [1.0, 0.5, 0.0]), shadow="cylindrical"),
    "Thrust-Fourier": burn(steering.Fourier(np.sin(np.arange(30.0)).reshape(2, 5, 3))),
    "EarthTides": forces.EarthTides(),
    "OceanTides": forces.OceanTides(jo.io.read_ocean_tides(WAVES)),
    "EarthRadiation": forces.EarthRadiation(area=10.0),
    "Plates": forces.EarthRadiation(shape=forces.Plates.box((1, 2, 3), array_area=5.0)),
    "Empirical": forces.Empirical([1e-9, 0, 2e-9], cosine=[0, 1e-9, 0], frame="DYB"),
    "PiecewiseEmpirical": forces.PiecewiseEmpirical([0, 300], sine=1e-9 * np.eye(2, 3)),
    "Custom": forces.Custom(lambda t, state, mass, k: k * state[3:] ** 2, 1e-9),
    "Force": Push(1e-6),
}
SUNWARD = np.asarray(jo.ephemeris.state("sun", jo.Epoch(EPOCH) + 100.0))[:3]
SUNWARD = 6800 * SUNWARD / np.linalg.norm(SUNWARD)
# An ordinary point; over the pole; on the equator; at rest; on the Sun line, lit and shadowed.
STATES = np.array(
    [
        [6000.0, -2000, 2400, 2, 7, 1],
        [0, 0, 6800, 7.6, 0, 0],
        [6800, 0, 0, 0, 7.6, 0],
        [*LEO[:3], 0, 0, 0],
        [*SUNWARD, 0, 0, 7.6],
        [*-SUNWARD, 0, 0, 7.6],
    ]
)


def test_every_public_force_is_covered():
    assert set(forces.__all__) - set(FORCES) == {"Impulse", "Needs", "Surroundings", "sunlight"}


COSTLY = {name: pytest.mark.slow for name in FORCES if name.startswith("Drag-")}
COSTLY |= dict.fromkeys(("EarthTides", "OceanTides", "Plates"), pytest.mark.slow)
COSTLY["Drag-NRLMSISE00"] = pytest.mark.long


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=COSTLY.get(name, ())) for name in FORCES],
)
def test_jit_vmap_and_both_modes_with_no_nan(name):
    central = [] if name in ("PointMass", "Zonal", "Gravity") else [forces.PointMass()]
    dynamics = jo.Dynamics(*central, FORCES[name], epoch=EPOCH)

    def pull(state):
        return dynamics.accelerations(100.0, state, 50.0)[..., -1, :]

    values, forward, reverse = jax.jit(
        jax.vmap(lambda s: (pull(s), jax.jacfwd(pull)(s), jax.jacrev(pull)(s)))
    )(STATES)
    assert all(np.isfinite(x).all() for x in (values, forward, reverse)) and values[0].any()
    np.testing.assert_allclose(pull(STATES), values, rtol=1e-9, atol=1e-25)
    np.testing.assert_allclose(reverse, forward, atol=1e-9 * abs(forward).max())
    steps = np.array([0.3] * 3 + [1e-3] * 3)
    differences = central_difference(lambda s: pull(s + 0 * STATES)[0], STATES[0], steps)
    np.testing.assert_allclose(
        differences * steps, forward[0] * steps, atol=1e-5 * abs(forward[0] * steps).max()
    )
