"""The forces that precise orbits need, against Orekit and closed forms."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from reference import EPOCH, LEO, TRACKING

import jaxorbit as jo
from jaxorbit import atmosphere, forces

WAVES = Path(__file__).parents[1] / "io/files/drawn_waves.dat"
OPTICS = {"specular": 0.3, "diffuse": 0.2, "array_specular": 0.3, "array_diffuse": 0.2}
BOX = forces.Plates.box((2.0, 3.0, 4.0), array_area=12.0, **OPTICS)
SAME_AIR = atmosphere.Exponential(1e-12, 0.0, 1e20)
each_case = pytest.mark.parametrize("case", TRACKING, ids=[case["epoch"] for case in TRACKING])


def pulls(*terms, epoch=EPOCH, state=LEO, t=0.0):
    dynamics = jo.Dynamics(forces.PointMass(), *terms, epoch=epoch)
    return np.moveaxis(np.asarray(dynamics.accelerations(t, state, 500.0)), -2, 0)[1:]


def gap(ours, theirs, size=None):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs if size is None else size)


@each_case
def test_against_orekit(case):
    solid, pole, both, ocean, earth, sunlight, drag = pulls(
        forces.EarthTides(pole=False, ocean_pole=False),
        forces.EarthTides(ocean_pole=False),
        forces.EarthTides(),
        forces.OceanTides(jo.io.read_ocean_tides(WAVES)),
        forces.EarthRadiation(cr=1.3, area=10.0),
        forces.SolarPressure(shape=BOX),
        forces.Drag(shape=BOX, atmosphere=SAME_AIR),
        epoch=case["epoch"],
        state=case["state"],
    )
    ocean_pole = np.subtract(case["with_ocean_pole_tide"], case["ocean_tides"])
    assert gap(solid, case["solid_tides"]) < 5e-4
    assert gap(pole, case["with_pole_tide"]) < 5e-4
    assert gap(both - pole, ocean_pole) < 1e-3
    assert gap(ocean, case["ocean_tides"]) < 1e-4
    assert gap(earth, case["earth_radiation"]) < 2e-3
    assert gap(drag, case["plate_drag"]) < 1e-6
    np.testing.assert_allclose(sunlight, case["plate_sunlight"], rtol=1e-6, atol=1e-17)


def test_the_mean_pole_gives_the_conventions_figure_axis():
    field = jo.gravity.load()
    then = field.with_mean_pole("2000-01-01T12:00")
    # EGM2008's own values, of the same date, were solved for from data.
    assert abs(then.c[2, 1] - field.c[2, 1]) < 3e-11 and abs(then.s[2, 1] - field.s[2, 1]) < 3e-11
    assert np.count_nonzero(then.c != field.c) == 1 and field.with_mean_pole(EPOCH).c[2, 1] < -8e-10


def fibonacci_sphere(count):
    z = 1 - (2 * np.arange(count) + 1) / count
    turn = np.pi * (1 + 5**0.5) * np.arange(count)
    return np.c_[np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z]


@settings(max_examples=8)
@given(st.floats(0, 0.5), st.floats(0, 0.5), st.floats(0, 5000))
def test_a_ball_of_many_plates_is_a_sphere(specular, diffuse, t):
    ball = forces.Plates(
        fibonacci_sphere(2000), np.full(2000, 4 / 2000), specular=specular, diffuse=diffuse
    )
    sphere = {"area": 1.0, "cr": 1 + 4 * diffuse / 9}
    found = pulls(
        forces.SolarPressure(shape=ball, shadow=None),
        forces.SolarPressure(**sphere, shadow=None),
        forces.EarthRadiation(shape=ball),
        forces.EarthRadiation(**sphere),
        forces.Drag(shape=ball),
        forces.Drag(area=1.0),
        state=jo.kepler.propagate(LEO, t),
    )
    assert all(
        gap(plates, round_) < 1e-3 for plates, round_ in zip(found[::2], found[1::2], strict=True)
    )


def test_the_attitude_laws():
    def mirror(normal, attitude):
        plate = forces.Plates([normal], [1.0], specular=1.0, diffuse=0.0, attitude=attitude)
        return forces.SolarPressure(shape=plate, shadow=None)

    sunward = np.asarray(jo.ephemeris.state("sun", EPOCH))[:3] - LEO[:3]
    sunward /= np.linalg.norm(sunward)
    up = LEO[:3] / np.linalg.norm(LEO[:3])
    level = sunward - (sunward @ up) * up
    swapped = jnp.eye(3)[jnp.array([1, 2, 0])]
    black, facing, side, edge, fixed, own = pulls(
        forces.SolarPressure(cr=1.0, area=1.0, shadow=None),
        mirror([0, 0, 1], "sun"),
        mirror([1, 0, 0], "yaw-steering"),
        mirror([0, 1, 0], "yaw-steering"),
        mirror([1, 0, 0], "inertial"),
        mirror([0, 0, 1], lambda t, state, mass: swapped),
    )
    twice = 2 * np.linalg.norm(black)
    assert gap(facing, 2 * black) < 1e-12 and np.linalg.norm(edge) < 1e-12 * twice
    assert gap(side, -twice * np.linalg.norm(level) * level) < 1e-9
    assert gap(fixed, -twice * sunward[0] ** 2 * np.eye(3)[0]) < 1e-9 and gap(own, fixed) < 1e-12


@pytest.mark.parametrize("i", [0.0, 1.0, np.pi])
def test_empirical_accelerations_follow_the_argument_of_latitude(i):
    node = 0.7 * (i == 1.0)
    state = np.array(jo.elements.to_state(jo.elements.Classical(7000.0, 0.1, i, node, 0.4, 1.8)))
    state[[2, 5]] *= i == 1.0
    a, b, c, d = 1e-9 * np.random.default_rng(0).normal(size=(4, 3))
    terms = (
        forces.Empirical(a, cosine=b, sine=c, rate=d, frame=x) for x in ("RTN", "inertial", "DYB")
    )
    rtn, inertial, dyb = pulls(*terms, state=state, t=2.0)
    expected = a + b * np.cos(2.2) + c * np.sin(2.2) + 2 * d
    sunward = np.asarray(jo.ephemeris.state("sun", jo.Epoch(EPOCH) + 2.0))[:3] - state[:3]
    assert gap(inertial, expected) < 1e-12 and gap(jo.frames.rtn(state) @ rtn, expected) < 1e-12
    assert dyb @ sunward / np.linalg.norm(sunward) == pytest.approx(expected[0], rel=1e-9, abs=0)


def test_piecewise_accelerations_run_between_their_values():
    values = 1e-9 * np.array([[1.0, 0, 0], [3, 2, 0], [0, 0, 4]])
    force = forces.PiecewiseEmpirical(
        jo.Epoch(EPOCH) + np.array([0, 100, 300.0]), values, frame="inertial"
    )
    (found,) = pulls(force, t=np.array([-50.0, 50, 250, 400]))
    np.testing.assert_allclose(
        1e9 * found, [[1, 0, 0], [2, 1, 0], [0.75, 0.5, 3], [0, 0, 4]], atol=1e-12
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: forces.Drag(), "either area"),
        (lambda: forces.SolarPressure(area=1.0, shape=BOX), "either area"),
        (lambda: forces.Plates([[0, 0, 0]], [1.0]), "length of normals"),
        (lambda: forces.Plates(np.eye(3), [1.0, 2.0]), "areas \\(plates,\\)"),
        (lambda: forces.Plates.box((1, 1, 1), specular=0.7, diffuse=0.7), "1 or less"),
        (lambda: forces.Plates.box((1, 1, 1), attitude="spin"), "choose from"),
        (lambda: forces.OceanTides("fes2004.dat"), "read_ocean_tides"),
        (
            lambda: jo.Dynamics(
                forces.PointMass(), forces.EarthTides(), center="mars", epoch=EPOCH
            ).acceleration(0.0, LEO),
            "is the Earth's",
        ),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_a_shape_batches_and_is_replaced_like_any_parameter():
    sizes = np.array([[2.0, 3.0, 4.0], [1.0, 1.0, 1.0]])
    (both,) = pulls(forces.Drag(shape=forces.Plates.box(sizes, array_area=12.0)))
    (larger,) = pulls(jo.models.replace(forces.Drag(shape=BOX), areas=np.ones(6)))
    assert gap(both[0], pulls(forces.Drag(shape=BOX))[0]) < 1e-12 and gap(both[1], larger) < 1e-12
