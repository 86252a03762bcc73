import jax
import numpy as np
import pytest
from reference import WORKED, central_difference, worked
from scipy.special import sph_harm_y_all

from jaxorbit import gravity

POINT = np.array([3000.0, -4000.0, 4300.0])


@pytest.mark.parametrize(
    ("name", "degree", "order"), [("EGM2008", 200, 200), ("JGM-3", 12, 5), ("EGM96", 40, 0)]
)
def test_potential_matches_scipy_and_its_gradient_is_the_acceleration(name, degree, order):
    field, r = gravity.load(name).truncate(degree, order), np.linalg.norm(POINT)
    n, m = np.ogrid[: degree + 1, : order + 1]
    y = sph_harm_y_all(degree, order, np.arccos(POINT[2] / r), np.arctan2(POINT[1], POINT[0]))[
        :, : order + 1
    ]
    y = y * (-1.0) ** m * np.sqrt(4 * np.pi * (1 + (m > 0))) * (field.radius / r) ** n
    assert field.potential(POINT) == pytest.approx(
        field.mu / r * np.sum(field.c * y.real + field.s * y.imag), rel=1e-14
    )
    np.testing.assert_allclose(
        field.acceleration(POINT), central_difference(field.potential, POINT, 0.5), atol=1e-13
    )


@pytest.mark.slow
def test_the_pole_at_degree_200():
    field, points = gravity.load().truncate(200), np.array([[0, 0, 7000.0], [1e-6, 0, 7000.0]])
    pull, slopes = field.acceleration(points), jax.vmap(jax.jacrev(field.acceleration))(points)
    np.testing.assert_allclose(pull[0], pull[1], atol=2e-12)
    np.testing.assert_allclose(slopes[0], slopes[1], atol=1e-15)
    np.testing.assert_allclose(
        slopes[0], central_difference(field.acceleration, points[0], 1.0), atol=1e-16
    )


def table(values, prefix):
    result = np.zeros((19, 5))
    for key, value in values.items():
        if key.startswith(prefix):
            result[tuple(map(int, key.split("_")[1:]))] = value
    return result


@worked("toolbox-unnormalize-lp150q")
def test_unnormalize(x):
    found = {}
    for letter in "CS":
        given = table(vars(x), f"{letter}bar_")
        plain = gravity.unnormalize(given)
        np.testing.assert_allclose(gravity.normalize(plain), given, rtol=1e-15)
        found |= {f"{letter}_{n}_{m}": value for (n, m), value in np.ndenumerate(plain)}
    return found


@worked("toolbox-egm96-zonals")
def test_bundled_egm96_zonals(x):
    c = gravity.normalize(table(vars(x), "C_"))
    zonals = gravity.Field(c, 0 * c, 1.0, 1.0).zonals
    np.testing.assert_allclose(gravity.load("EGM96").zonals[:17], zonals, rtol=1e-10)
    return {f"J{n}": value for n, value in enumerate(zonals, 2)}


def test_bundled_jgm3_matches_the_printed_excerpt():
    printed = table(WORKED["toolbox-jgm3-excerpt"]["expected"], "C_")
    np.testing.assert_allclose(
        gravity.unnormalize(gravity.load("JGM3").c)[3:19, :2], printed[3:, :2], rtol=1e-7
    )


def test_a_field_that_is_a_constant_of_the_program_compiles():
    field, point = gravity.load().truncate(20), np.array([7000.0, 100.0, 900.0])
    for result in (
        jax.jit(field.acceleration)(point),
        jax.jit(lambda: field.acceleration(point))(),
    ):
        np.testing.assert_allclose(result, field.acceleration(point), rtol=1e-13)


def test_many_points_and_few_are_summed_alike():
    points = np.random.default_rng(0).normal(size=(3, 512))
    points[:, :3] = np.eye(3)
    points *= 1.02 / np.linalg.norm(points, axis=0)
    field = gravity.load().truncate(70, 60)
    series = gravity.harmonic_series(field.c, field.s, 1)
    many, few = (
        jax.jit(gravity.harmonic_sums, static_argnums=0)(1, series, p)
        for p in (points, points[:, :9])
    )
    np.testing.assert_allclose(many[:, :9], few, atol=2e-15, rtol=0)
