"""Which body the orbit is about, however that is said."""

import jax
import numpy as np
import pytest
from reference import EPOCH, LEO

import jaxorbit as jo
from jaxorbit import Status, forces

MU = {name: body.mu for name, body in jo.constants.BODIES.items()}


def test_a_traced_mu_gives_the_eager_flight():
    def fly(mu):
        dynamics = jo.Dynamics(forces.Zonal([2.03e-4], mu, 1738.0, axis=[0, 0, 1]))
        return jo.propagate(dynamics, [1838.0, 0, 0, 0, 1.633, 0], [3600.0])

    eager, traced = fly(MU["moon"]), jax.jit(fly)(MU["moon"])
    assert eager.ok and traced.ok
    np.testing.assert_allclose(traced.states, eager.states, rtol=1e-12, atol=1e-9)


def test_a_traced_mu_chooses_the_ephemeris_and_the_radius():
    def pulls(mu):
        dynamics = jo.Dynamics(
            forces.Zonal([1e-3], mu, axis=[0, 0, 1]), forces.ThirdBody("sun"), epoch=EPOCH
        )
        return dynamics.accelerations(1e5, LEO)

    mus = np.array([MU["mars"], MU["earth"], MU["moon"], 1e5])
    mapped = jax.jit(jax.vmap(pulls))(mus)
    np.testing.assert_allclose(mapped[:3], [pulls(mu) for mu in mus[:3]], rtol=1e-9)
    assert np.isnan(mapped[3]).all()  # no known body, which raises when mu is not traced


def test_a_traced_mu_of_another_body_is_never_flown_in_the_earths_air():
    def pull(mu):
        dynamics = jo.Dynamics(forces.PointMass(mu), forces.Drag(area=1.0))
        return dynamics.acceleration(0.0, LEO, 10.0)

    earth, mars = jax.vmap(pull)(np.array([MU["earth"], MU["mars"]]))
    np.testing.assert_allclose(earth, pull(MU["earth"]), rtol=1e-12)
    assert np.isnan(mars).all()


def test_what_is_left_out_follows_the_center_and_a_contradiction_is_refused():
    assert jo.Dynamics(forces.PointMass(), center="sun").mu == MU["sun"]
    for dynamics in (
        jo.Dynamics(forces.Zonal([2e-3]), center="mars"),
        jo.Dynamics(forces.Zonal([2e-3], MU["mars"])),
    ):
        assert (dynamics.mu, dynamics.forces[0].radius) == (MU["mars"], 3396.19)
    with pytest.warns(jo.JaxorbitWarning, match="the Earth's J2"):
        jo.Dynamics(forces.Zonal(), center="mars")
    for force in (forces.PointMass(MU["earth"]), forces.Gravity(2)):
        with pytest.raises(ValueError, match="center is moon, but the mu .* of earth"):
            jo.Dynamics(force, center="moon", epoch=EPOCH)


def test_going_back_through_an_impulse_with_two_origins_is_a_status():
    geo, turns = np.array([42164.0, 0, 0, 0, 3.0747, 0]), np.radians([30.0, 110.0, 0.0])
    dv = 3.0747 * np.stack([0 * turns, np.cos(turns) - 1, np.sin(turns)], axis=1)
    dynamics = jo.Dynamics(forces.PointMass(), forces.Impulse(dv, 100.0, frame="RTN"))
    after = np.array(jo.propagate(dynamics, geo, [200.0]).states[:, 0])
    dv[2] = [0.0, 5.0, 0.0]  # more than the whole speed after it
    dynamics = jo.Dynamics(forces.PointMass(), forces.Impulse(dv, 100.0, frame="RTN"))
    back = jo.propagate(dynamics, after, [0.0], start=200.0)
    assert list(back.status) == [Status.OK, Status.SINGULAR, Status.NO_SOLUTION]
    np.testing.assert_allclose(back.states[0, 0], geo, atol=1e-8)
    assert np.isnan(back.states[1:]).all() and back.end_time[1] == pytest.approx(100.0)
