"""The least propellant with a free time, a launch, or an orbit as the target."""

import warnings

import jax
import numpy as np
import pytest
from optimal_cases import DAY, TOPS, flown_again, tops_two_body
from scipy.integrate import solve_ivp

import jaxorbit as jo
from jaxorbit import Status, optimize
from jaxorbit.optimize import Between, Moving

AU = jo.constants.AU
KEPLER = jo.Dynamics(jo.forces.PointMass())
SUN = jo.Dynamics(jo.forces.PointMass(jo.constants.SUN_MU), epoch="2026-01-01")
LOW = np.asarray(jo.elements.to_state(jo.elements.Classical(7000.0, i=0.5)))
SOLAR = {"mass": 1000.0, "force": 0.3, "isp": 3000.0, "full_power_within": AU}
SMALL = {"mass": 100.0, "force": 20.0, "isp": 300.0}


@pytest.mark.slow
def test_a_strong_engine_finds_hohmanns_transfer_and_a_met_target_costs_nothing():
    goal = optimize.Elements(a=np.array([8000.0, 7000.0, np.nan]), e=0)
    plan = optimize.low_thrust(KEPLER, LOW, **SMALL, target=goal, end=Between(2000.0, 9000.0))
    assert list(plan.status) == [Status.OK, Status.OK, Status.INVALID_INPUT]
    assert 0 < plan.dv[0] / jo.maneuvers.hohmann(7000.0, 8000.0).dv - 1 < 1e-3 and plan.dv[1] == 0
    orbit = jo.elements.from_state(plan.trajectory.states[0, -1])
    assert abs(orbit.a - 8000) < 1e-3 and orbit.e < 1e-7 and orbit.i == pytest.approx(0.5, abs=1e-3)


def flown_by_scipy(plan):
    """A solar engine's plan: the last state and mass."""
    burn, mu = plan.burns[0], SUN.mu
    at, throttle, aims = (
        np.asarray(vars(burn.steering)[x]) for x in ("at", "throttle", "direction")
    )
    knots = float(burn.duration) * at

    def rates(t, y):
        r, v = y[:3], y[3:6]
        size, pole = np.linalg.norm(r), np.cross(r, v) / np.linalg.norm(np.cross(r, v))
        aim = np.array([np.interp(t, knots, part) for part in aims.T])
        aim = aim @ [r / size, np.cross(pole, r / size), pole] / np.linalg.norm(aim)
        newtons = SOLAR["force"] * np.interp(t, knots, throttle) * min(1, (AU / size) ** 2)
        pull = -mu * r / size**3 + 1e-3 * newtons / y[6] * aim
        return [*v, *pull, -newtons / (9.80665 * SOLAR["isp"])]

    y, edges = np.append(plan.trajectory.states[0], SOLAR["mass"]), np.unique(knots)
    for span in zip(edges, edges[1:], strict=False):
        y = solve_ivp(rates, span, y, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    return y[:6], y[6]


@pytest.mark.slow
def test_a_solar_craft_chooses_its_dates_and_its_launch_to_mars():
    def to_mars(start, duration):
        times = {"start": start, "duration": duration, "excess_speed": 2.0}
        return optimize.low_thrust(SUN, Moving("earth"), **SOLAR, target=Moving("mars"), **times)

    plan = to_mars(Between("2026-06-01", "2027-06-01"), Between(250 * DAY, 400 * DAY))
    start, duration = float(plan.burns[0].start), float(plan.burns[0].duration)
    earth, mars = (
        np.asarray(jo.ephemeris.state(body, SUN.epoch + time, center="sun"))
        for body, time in (("earth", start), ("mars", plan.end))
    )
    excess = plan.trajectory.states[0] - earth
    assert plan.ok and 250 * DAY <= duration <= 400 * DAY * (1 + 1e-12)
    assert abs(excess[:3]).max() < 1e-3 and 1.999 < np.linalg.norm(excess[3:]) <= 2 + 1e-9
    end, mass = flown_by_scipy(plan)
    assert np.linalg.norm((end - mars)[:3]) < 10 and np.linalg.norm((end - mars)[3:]) < 1e-6
    assert mass == pytest.approx(SOLAR["mass"] - float(plan.propellant), rel=1e-8)
    for later, longer in ((-5, 0), (5, 0), (0, -5)):
        near = to_mars(start + later * DAY, duration + longer * DAY)
        assert near.ok and near.propellant > plan.propellant


def test_a_solar_engines_thrust_and_its_derivative():
    def push(reach, distance):
        burn = jo.forces.Thrust(force=1.0, isp=None, duration=DAY, full_power_within=reach)
        state = np.array([distance, 0, 0, 0, 20.0, 0])
        return SUN.with_forces(burn).acceleration(1.0, state, mass=1e-3)[1]

    assert [push(AU, x * AU) for x in (0.5, 2.0)] == pytest.approx([1.0, 0.25])
    slope = (push(AU + 1e3, 2 * AU) - push(AU - 1e3, 2 * AU)) / 2e3
    assert jax.jacfwd(push)(AU, 2 * AU) == pytest.approx(float(slope), rel=1e-8)
    with pytest.raises(ValueError, match="in km, and outside the Sun"):
        push(1.0, AU)


def check_tops(name):
    start, options = tops_two_body(name)
    plan = optimize.low_thrust(*start, **options)
    end, left = flown_again(*start, plan, options["mass"])
    goal = options["target"].state
    assert plan.ok and np.linalg.norm((end - goal)[:3]) < 1e-6 * np.linalg.norm(goal[:3])
    # The mass that comes with mee_P0 is that of a problem whose numbers are rounded otherwise.
    published = TOPS[name].get("published", 0.0) * (1 - 6e-6 * (name == "mee_P0"))
    assert left / TOPS[name]["MASS"] >= published


@pytest.mark.slow
def test_the_count_of_revolutions_can_be_given():
    check_tops("mee_P3")


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in TOPS if not name.startswith("cr3bp")])
def test_tops(name):
    check_tops(name)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"start": Between(0.0, 100.0)}, "needs a departure that moves"),
        ({"end": Between(9000.0, 100.0)}, "from low to high"),
        ({"end": Between(100.0)}, "needs both ends"),
        ({"duration": 100.0}, "either end= or duration="),
        ({"revolutions": 0.5}, "whole"),
        ({"excess_speed": -1.0}, "excess_speed"),
        ({"target": optimize.Elements(a=-9000.0)}, "for an ellipse"),
        ({"target": Moving("moon")}, "needs epoch="),
        ({"target": "mars"}, r'Moving\("mars"\)'),
        ({"target": None, "a": 8000.0, "end": Between(1.0, 2.0)}, "need target="),
    ],
)
def test_mistakes(changes, words):
    given = SMALL | {"target": optimize.Elements(a=8000.0), "end": 9000.0} | changes
    with pytest.raises((ValueError, TypeError), match=words):
        optimize.low_thrust(KEPLER, LOW, **given)


def test_transformations_are_refused_or_warned_of():
    def propellant(a):
        goal = optimize.Elements(a=a)
        return optimize.low_thrust(KEPLER, LOW, **SMALL, target=goal, end=9000.0).propellant

    with pytest.raises(TypeError, match="only between two given states"):
        jax.grad(propellant)(8000.0)
    with pytest.raises(TypeError, match="cannot run under jit or vmap"):
        jax.jit(propellant)(8000.0)
    with warnings.catch_warnings(action="error"), pytest.raises(jo.JaxorbitWarning, match="spiral"):
        jax.eval_shape(lambda a: optimize.low_thrust(KEPLER, LOW, **SMALL, a=a), 8000.0)
