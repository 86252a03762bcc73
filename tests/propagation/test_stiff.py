"""A light object ends its fall at terminal speed, where the equations are stiff."""

import jax
import numpy as np
import pytest
from reference import central_difference
from scipy.integrate import solve_ivp

import jaxorbit as jo
from jaxorbit import forces
from jaxorbit.constants import EARTH_MU, EARTH_RADIUS, EARTH_ROTATION

START = np.array([EARTH_RADIUS + 180, 0, 0, 0, 7.796, 0])


def fall(area, air=None):
    dynamics = jo.Dynamics(forces.PointMass(), forces.Drag(area=area, atmosphere=air))
    return jo.propagate(dynamics, START, [1e6], mass=1.0)


def test_a_slow_fall_lands_at_terminal_speed_in_few_steps():
    areas = np.array([0.1, 1.0, 10.0, 100.0])
    path = fall(areas)
    assert (path.status == jo.Status.IMPACT).all() and path.steps.max() < 500
    ground = np.cross([0, 0, EARTH_ROTATION], path.end_state[:, :3])
    gravity = 1e3 * (EARTH_MU / EARTH_RADIUS**2 - EARTH_ROTATION**2 * EARTH_RADIUS)
    terminal = np.sqrt(2 * gravity / (1.225 * 2.2 * areas))
    speed = 1e3 * np.linalg.norm(path.end_state[:, 3:] - ground, axis=1)
    np.testing.assert_allclose(speed, terminal, rtol=1e-3)


@pytest.mark.slow
def test_it_matches_an_implicit_solver_and_differentiates():
    def rates(t, y):
        r = np.linalg.norm(y[:3])
        wind = y[3:] - np.cross([0, 0, EARTH_ROTATION], y[:3])
        drag = 500 * 2.2 * 10 * 1.225 * np.exp((EARTH_RADIUS - r) / 8) * np.linalg.norm(wind)
        return np.r_[y[3:], -EARTH_MU * y[:3] / r**3 - drag * wind]

    def ground(t, y):
        return np.linalg.norm(y[:3]) - EARTH_RADIUS

    def landing(area):
        return fall(area, jo.atmosphere.Exponential(1.225, 0.0, 8.0)).end_time

    ground.terminal = True
    theirs = solve_ivp(rates, (0, 1e6), START, "Radau", events=ground, rtol=1e-11, atol=1e-12)
    assert landing(10.0) == pytest.approx(theirs.t[-1], abs=1e-3)
    difference = central_difference(landing, 10.0, 0.05)
    assert jax.grad(landing)(10.0) == pytest.approx(difference, rel=1e-6)
    assert jax.jvp(landing, (10.0,), (1.0,))[1] == pytest.approx(difference, rel=1e-6)
