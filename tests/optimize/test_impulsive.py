import jax
import numpy as np
import pytest
from optimal_cases import CASES, DAY, cassini, flown_again, rendezvous, two_body

import jaxorbit as jo
from jaxorbit import Status, forces, optimize
from jaxorbit._core.backend.compile.executable import Executable
from jaxorbit.elements import Classical, to_state

KEPLER = jo.Dynamics(forces.PointMass())
TILT = np.radians(28.5)
PARKED = to_state(Classical(6678.0, i=TILT, nu=1.0))


@pytest.mark.long
def test_a_rendezvous_and_its_primer_vector():
    case = CASES["leo_noncoplanar_rendezvous"]
    plan = rendezvous("leo_noncoplanar_rendezvous")
    assert plan.ok and plan.dv == pytest.approx(case["confirmed"], rel=1e-6)
    assert plan.primer.peak == pytest.approx(case["max_primer"], abs=1e-4)
    end, _ = flown_again(two_body(case), case["state0"], plan)
    assert abs(end - np.array(case["target"]["state"])).max() < 1e-6
    assert "primer" in repr(plan) and len(jo.plot.plan(plan)[1].lines) == 6


@pytest.mark.long
def test_to_geo_as_a_batch_with_a_bad_member_and_under_j2():
    goal = optimize.Elements(a=np.array([42164.0, np.nan]), e=0, i=0)
    plan = optimize.impulsive(KEPLER, PARKED, goal, count=2)
    assert list(plan.status) == [Status.OK, Status.INVALID_INPUT]
    assert plan.dv[0] == pytest.approx(
        float(jo.maneuvers.hohmann(6678.0, 42164.0, TILT).dv), rel=1e-7
    )

    oblate, goal = jo.Dynamics(forces.Zonal()), optimize.Elements(a=42164.0, e=0, i=0)
    perturbed = optimize.impulsive(oblate, PARKED, goal, count=2)
    orbit = jo.elements.from_state(flown_again(oblate, PARKED, perturbed)[0])
    assert perturbed.ok and abs(orbit.a - 42164) < 1e-4 and max(orbit.e, orbit.i) < 1e-8
    assert 1e-4 < abs(perturbed.dv - plan.dv[0]) < 0.02 and abs(perturbed.primer.peak - 1) < 0.01


@pytest.mark.slow
def test_a_direct_tour_is_the_least_of_a_porkchop():
    launch, days = jo.Epoch("2026-09-01"), np.arange(0.0, 150)
    tour = optimize.flybys(
        ["earth", "mars"], (launch, launch + 149 * DAY), [(200 * DAY, 349 * DAY)], generations=15
    )
    dates, flights = launch + DAY * days[:, None], DAY * (200 + days)
    home, away = (
        jo.ephemeris.state(body, when, center="sun")
        for body, when in (("earth", dates), ("mars", dates + flights))
    )
    pole = np.cross(home[0, 0, :3], home[0, 0, 3:])
    v1, v2, _ = jo.lambert.solve(
        home[..., :3], away[..., :3], flights, jo.constants.SUN_MU, normal=pole
    )
    grid = np.linalg.norm(v1 - home[..., 3:], axis=-1) + np.linalg.norm(v2 - away[..., 3:], axis=-1)
    assert tour.ok and 0 < grid.min() - tour.dv < 1e-3


def test_mistakes():
    goal = optimize.Elements(a=9000.0)
    with pytest.raises(TypeError, match="cannot run under jit"):
        jax.jit(lambda x: optimize.impulsive(KEPLER, x, goal, count=2))(PARKED)
    with pytest.raises(ValueError, match="end - start must be positive"):
        optimize.impulsive(KEPLER, PARKED, goal, count=2, end=-5.0)
    with pytest.raises(TypeError, match="no option 'rtoll'"):
        optimize.impulsive(KEPLER, PARKED, goal, count=2, rtoll=1e-9)
    window = "2026-01-01", "2027-01-01"
    with pytest.raises(ValueError, match="in seconds"):
        optimize.flybys(["earth", "mars"], window, [(100, 400)])
    with pytest.raises(ValueError, match="each of the 2 legs"):
        optimize.flybys(["earth", "venus", "mars"], window, [(100 * DAY, 400 * DAY)])


@pytest.mark.slow
def test_a_tour_that_is_out_of_time_waits_for_no_further_program(monkeypatch):
    built, original = [], Executable._build

    def noted(self, *args):
        built.append(self._program.name)
        return original(self, *args)

    monkeypatch.setattr(Executable, "_build", noted)
    window, legs = ("2026-09-01", "2027-01-01"), [(200 * DAY, 349 * DAY)]
    tour = optimize.flybys(["earth", "mars"], window, legs, deep_space=True, time_limit=0)
    assert tour.status == Status.TIME_LIMIT and 5 < tour.dv < 7
    assert built.count("penalised") <= 1 and not {"_evaluate", "_advance"} & set(built)


@pytest.mark.optimised
def test_cassini1():
    tour = cassini()
    assert tour.ok and tour.dv == pytest.approx(CASES["gtop_cassini1"]["confirmed"], rel=1e-6)
