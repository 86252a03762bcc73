import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import EPOCH, LEO, central_difference

import jaxorbit as jo
from jaxorbit import atmosphere, forces
from jaxorbit.constants import AU, EARTH_RADIUS

SUN = np.array([AU, 0, 0])


def test_sunlight_is_continuous_and_matches_counted_rays():
    y = EARTH_RADIUS + np.linspace(-60, 60, 1201)
    points = np.stack([-7000 + 0 * y, y, 0 * y], axis=-1)
    light = np.asarray(forces.sunlight(points, SUN))
    assert (
        light[0] == 0
        and light[-1] == 1
        and 0 <= np.diff(light).min() <= np.diff(light).max() < 3e-3
    )
    u, w = np.meshgrid(*[np.linspace(-1, 1, 800)] * 2)
    rays = SUN + 695700 * np.stack([0 * u, u, w], axis=-1)[u * u + w * w <= 1] - points[500]
    clear = np.linalg.norm(np.cross(points[500], rays), axis=1) > EARTH_RADIUS * np.linalg.norm(
        rays, axis=1
    )
    assert light[500] == pytest.approx(clear.mean(), abs=2e-3)
    slopes = jax.jit(jax.vmap(jax.grad(lambda r: forces.sunlight(r, SUN))))(points)
    np.testing.assert_allclose(
        slopes[500],
        central_difference(lambda r: forces.sunlight(r, SUN), points[500], 0.01),
        atol=1e-8,
    )
    assert np.isfinite(slopes).all()
    assert list(forces.sunlight(points[[599, 601]], SUN, shadow="cylindrical")) == [0, 1]


def test_an_annular_eclipse_leaves_a_ring():
    ring = 1 - (np.arcsin(EARTH_RADIUS / 3e6) / np.arcsin(695700 / (AU + 3e6))) ** 2
    assert forces.sunlight([-3e6, 0, 0], SUN) == pytest.approx(ring, rel=1e-12)


def test_solid_tides_are_the_gradient_of_the_love_potential():
    def potential(r):
        total = 0.0
        for name in ("sun", "moon"):
            s = jo.ephemeris.state(name, EPOCH)[:3]
            size, far = jnp.linalg.norm(r), jnp.linalg.norm(s)
            total += (
                jo.constants.body(name).mu
                / (size * far) ** 3
                * (1.5 * (r @ s / (size * far)) ** 2 - 0.5)
            )
        return 0.3 * EARTH_RADIUS**5 * total

    dynamics = jo.Dynamics(forces.PointMass(), forces.SolidTides(0.3), epoch=EPOCH)
    np.testing.assert_allclose(
        dynamics.accelerations(0.0, LEO)[1], jax.grad(potential)(LEO[:3]), rtol=1e-8
    )


def test_a_lunar_field_turns_with_the_moon():
    c = np.zeros((3, 3))
    c[2, 2] = 3.46e-5  # the bulge that points at the Earth
    field = jo.gravity.Field(c, 0 * c, 4902.8, 1738.0)
    dynamics = jo.Dynamics(forces.Gravity(2, field=field), epoch=EPOCH)
    times = np.linspace(0, 27 * 86400, 12)
    earth = jo.ephemeris.state("earth", jo.Epoch(EPOCH) + times, center="moon")[:, :3]
    states = np.c_[1800 * earth / np.linalg.norm(earth, axis=1)[:, None], np.zeros((12, 3))]
    extra = np.linalg.norm(dynamics.acceleration(times, states), axis=1) - 4902.8 / 1800**2
    peak = np.linalg.norm(field.acceleration([1800.0, 0, 0])) - 4902.8 / 1800**2
    assert dynamics.center == "moon" and (extra / peak > 0.94).all()


@pytest.mark.slow
def test_drag_stops_at_the_end_of_the_space_weather():
    weather = atmosphere.SpaceWeather([60360, 60370], [100, 200], 150, 10)  # ends with 2024-03-01
    drag = forces.Drag(area=1.0, atmosphere=atmosphere.Jacchia70(weather))
    path = jo.propagate(
        jo.Dynamics(forces.PointMass(), drag, epoch=EPOCH), LEO, [8e4, 9e4], mass=100.0
    )
    assert path.status == jo.Status.OUTSIDE_TABLE and path.end_time == pytest.approx(86400, abs=2)
    assert np.isfinite(path.states[0]).all()
