import jax
import numpy as np
import pytest
from cislunar import LYAPUNOV, MOON, NRHO, ORBITS, column
from reference import central_difference

from jaxorbit import Status, threebody

NAMES = sorted({case["family"] for case in ORBITS})


@pytest.mark.slow
def test_every_reference_orbit_is_found_from_a_rough_guess():
    states, ratios = column("state0"), column("mass_ratio")
    errors = 1e-3 * np.cbrt(ratios / MOON)[:, None] * np.random.default_rng(0).normal(size=(34, 6))
    found = threebody.correct(states + errors, column("period"), ratios)
    assert found.ok.all()
    np.testing.assert_allclose(found.state, states, rtol=0, atol=1e-9)
    np.testing.assert_allclose(found.jacobi, column("jacobi"), rtol=0, atol=1e-9)
    np.testing.assert_allclose(found.stability, column("stability"), rtol=1e-6)
    indices = found.stability_indices
    np.testing.assert_allclose(indices.real, column("stability_indices"), rtol=1e-6)
    imaginary = abs(column("stability_indices_imaginary"))
    np.testing.assert_allclose(abs(indices.imag), imaginary, rtol=1e-6)


def test_a_guess_may_be_anywhere_on_the_orbit_and_a_bad_one_spoils_nothing():
    later = threebody.propagate(NRHO["state0"], [0.2 * NRHO["period"]], MOON).states[0]
    at_rest = np.append(threebody.lagrange_points(MOON)[0], np.zeros(3))
    found = threebody.correct([later + 1e-4, at_rest, np.full(6, np.nan)], NRHO["period"], MOON)
    assert found.status.tolist() == [Status.OK, Status.NO_CONVERGENCE, Status.INVALID_INPUT]
    np.testing.assert_allclose(found.state[0], NRHO["state0"], atol=1e-9)
    assert np.isnan(found.state[1:]).all()


def test_an_orbit_about_l4_needs_no_symmetry():
    guess = np.append(threebody.lagrange_points(MOON)[3] + np.array([0.1, 0, 0]), [0.06, -0.1, 0])
    orbit = threebody.correct(guess, 6.58, MOON)
    path = threebody.propagate(orbit.state, np.linspace(0, 6.58, 20), MOON, rtol=1e-14).states
    assert orbit.ok and path[:, 1].min() > 0.5 and np.ptp(path[:, 0]) > 0.1
    np.testing.assert_allclose(path[-1], orbit.state, atol=1e-10)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if name == "L2 halo" else pytest.mark.long)
        for name in NAMES
    ],
)
def test_a_family_passes_through_its_reference_orbits(name):
    family = threebody.family(name, MOON)
    cases = [case for case in ORBITS if case["family"] == name and case["mass_ratio"] == MOON]
    corners = np.stack([family.period, family.jacobi], axis=-1)
    chords = np.diff(corners, axis=0)
    assert family.ok.all()
    for case in cases:
        offsets = np.array([case["period"], case["jacobi"]]) - corners[:-1]
        along = np.clip((offsets * chords).sum(-1) / (chords**2).sum(-1), 0, 1)
        assert np.linalg.norm(offsets - along[:, None] * chords, axis=-1).min() < 1e-3


@pytest.mark.slow
def test_a_member_is_picked_by_its_period_jacobi_constant_or_periapsis():
    def member(**wanted):
        return threebody.member("L2 halo", MOON, south=True, **wanted)

    periapsis = NRHO["min_distance_to_secondary_km"] / 384400
    by_period = member(period=[NRHO["period"], 9.0])
    assert by_period.status.tolist() == [Status.OK, Status.NO_SOLUTION]
    # The Jacobi constant falls along the family, and rises again among the rectilinear orbits.
    by_jacobi = member(jacobi=NRHO["jacobi"], occurrence=1)
    for state in (by_period.state[0], by_jacobi.state, member(periapsis=periapsis).state):
        np.testing.assert_allclose(state, NRHO["state0"], atol=1e-9)
    assert member(jacobi=NRHO["jacobi"]).period > 3
    with pytest.raises(ValueError, match=r"does not take that period. Its values run from 1\."):
        member(period=9.0)

    def state(periapsis):
        return member(periapsis=periapsis).state

    expected = central_difference(state, periapsis, 1e-5)
    np.testing.assert_allclose(jax.jacfwd(state)(periapsis), expected, rtol=1e-6, atol=1e-7)


def test_what_cannot_name_a_member_is_refused():
    with pytest.raises(ValueError, match="exactly one"):
        threebody.member("DRO", MOON, period=1.0, jacobi=3.0)
    with pytest.raises(ValueError, match="L1 halo"):
        threebody.family("halo", MOON)
    with pytest.raises(ValueError, match="one plain number"):
        jax.jit(lambda ratio: threebody.family("DRO", ratio))(MOON)


@pytest.mark.long
def test_the_corrector_and_the_manifolds_work_under_jit_and_have_derivatives():
    def figures(x):
        orbit = threebody.correct(LYAPUNOV["state0"], *x)
        path = threebody.manifolds(orbit, [0.5], x[1], phases=[0.3], size=1e-3)
        return jax.numpy.append(path.end_state[:, 0, 0, 0], orbit.stability / 1e3)

    x = np.array([LYAPUNOV["period"], MOON])
    np.testing.assert_allclose(jax.jit(figures)(x), figures(x), rtol=1e-9)
    expected = central_difference(figures, x, [1e-4, 1e-6])
    np.testing.assert_allclose(jax.jacfwd(figures)(x), expected, rtol=1e-5)
