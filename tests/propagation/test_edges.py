"""Flights that once ended wrongly with the status OK."""

import numpy as np
import pytest
from reference import EPOCH

import jaxorbit as jo
from jaxorbit import Status, forces

DAY = jo.constants.DAY


def test_a_zonal_field_is_about_its_bodys_pole():
    pole = np.asarray(jo.frames.rotation("MCI", "GCRF"))[:, 2]
    on_equator = np.append(3800 * np.cross(pole, [1, 0, 0]) / np.hypot(*pole[1:]), [0, 0, 3.0])

    def out_of_plane(zonal, **options):
        return abs(
            jo.Dynamics(zonal, center="mars", **options).acceleration(0.0, on_equator) @ pole
        )

    with pytest.warns(jo.JaxorbitWarning, match="not the pole of mars"):
        about_z = out_of_plane(forces.Zonal([1.9586e-3]))
    assert about_z > 1e-6 and out_of_plane(forces.Zonal([1.9586e-3], axis=pole)) < 1e-16
    # The pole has precessed by 0.04° since MCI was fixed.
    assert out_of_plane(forces.Zonal([1.9586e-3]), epoch=EPOCH) < 3e-3 * about_z


@pytest.mark.slow
def test_a_flight_stops_at_a_third_body():
    start = np.asarray(jo.ephemeris.state("moon", EPOCH)) + [20000, 0, 1200, -1, 0, 0]

    def fly(**options):
        dynamics = jo.Dynamics(forces.PointMass(), forces.ThirdBody("moon", **options), epoch=EPOCH)
        return jo.propagate(dynamics, start, [DAY / 2])

    hit = fly()
    moon = jo.ephemeris.state("moon", jo.Epoch(EPOCH) + float(hit.end_time))
    assert hit.status == Status.IMPACT and fly(impact=False).ok
    radius = jo.constants.body("moon").radius
    assert np.linalg.norm((hit.end_state - moon)[:3]) == pytest.approx(radius, abs=1e-3)


@pytest.mark.slow
def test_an_averaged_flight_ends_when_its_true_perigee_meets_the_floor():
    drag = forces.Drag(area=2.0, atmosphere=jo.atmosphere.Exponential(2.2e-8, 120.0, 12.0))
    starts = [[6501.137, 0, 0, 0, 8.833847, 0], [-26378.137, 0, 0, 0, -2.436279, -0.213147]]
    given = jo.Dynamics(forces.Zonal(), drag), starts, [100 * DAY]
    full, averaged = (
        jo.propagate(*given, mass=100.0, min_altitude=120.0, formulation=name).end_time / DAY
        for name in ("cartesian", "averaged")
    )
    np.testing.assert_allclose(averaged, full, rtol=5e-3)


@pytest.mark.slow
def test_a_restart_on_a_slow_root_goes_on_to_the_next():
    def size(t, state, mass):
        return jo.analytic.to_mean(jo.elements.from_state(state)).a - 6695.0

    drag = forces.Drag(area=1.0, atmosphere=jo.atmosphere.Exponential(2e-11, 300.0, 50.0))
    dynamics = jo.Dynamics(forces.Zonal(), drag)
    orbits = jo.analytic.to_osculating(
        jo.elements.Classical(6696.0, 1e-3, 0.9, nu=0.75 * np.arange(8))
    )
    options = {"events": [jo.events.Custom(size, terminal=True, direction=-1)], "mass": 10.0}
    first = jo.propagate(dynamics, orbits, [DAY], **options)
    again = jo.propagate(dynamics, first.end_state, [DAY], **options)
    assert (first.status == Status.EVENT).all() and (again.end_time > 10).all()


@pytest.mark.filterwarnings("error::jaxorbit.JaxorbitWarning")
def test_a_far_approach_is_not_taken_for_metres():
    mu = jo.constants.body("mars").mu
    far = jo.kepler.propagate([3800.0, 0, 0, 0, 5.5, 0], -12 * DAY, mu)
    assert jo.elements.from_state(far, mu).e > 1
    with pytest.warns(jo.JaxorbitWarning, match="metres"):
        jo.elements.from_state([3.8e6, 0, 0, 0, 3.3, 0], mu)
