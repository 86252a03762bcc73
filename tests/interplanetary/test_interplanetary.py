import numpy as np
import pytest
from reference import worked, xyz

import jaxorbit as jo
from jaxorbit import elements, interplanetary
from jaxorbit.constants import Body

DAY = 86400.0


def test_the_2020_mars_window():
    leave, arrive = (
        jo.Epoch("2020-05-01") + DAY * np.arange(0, 150, 2),
        jo.Epoch("2020-09-01") + DAY * np.arange(0, 360, 2),
    )
    grid = interplanetary.porkchop("earth", "mars", leave, arrive)
    best = np.unravel_index(np.nanargmin(grid.c3), grid.c3.shape)
    assert 13.0 < grid.c3[best] < 13.3 and leave[best[0]].iso()[:7] == "2020-07"
    np.testing.assert_array_equal(grid.ok, grid.tof > 0)


def test_known_sizes():
    assert interplanetary.sphere_of_influence("earth") == pytest.approx(924650, rel=1e-3)
    assert interplanetary.sphere_of_influence("moon") == pytest.approx(66183, rel=1e-3)
    assert interplanetary.synodic_period("earth", "mars") / DAY == pytest.approx(779.9, abs=0.2)
    with pytest.raises(ValueError, match="radius, not an altitude"):
        interplanetary.capture("mars", 2.5, 300.0)
    with pytest.raises(ValueError, match="one parent"):
        interplanetary.hohmann("moon", "mars")


@worked("kluever-10.1")
def test_to_venus(x):
    earth, venus = (
        Body("earth", x.mu_earth_km3_s2, 6378, x.AU_km, "sun"),
        jo.constants.body("venus")._replace(distance=x.r_venus_AU * x.AU_km),
    )
    h = interplanetary.hohmann(earth, venus, parking_radius=x.r_parking_km, mu=x.mu_sun_km3_s2)
    unit = interplanetary.canonical_units(x.AU_km, x.mu_sun_km3_s2).speed
    found = {
        "tof_day": h.duration / DAY,
        "v_depart_AU_TU": h.cruise.burns[0].speed_after / unit,
        "v_arrive_AU_TU": h.cruise.burns[1].speed_before / unit,
    }
    found |= {
        "vinf_depart_km_s": h.departure_excess,
        "C3_km2_s2": h.c3,
        "vinf_arrive_km_s": h.arrival_excess,
    }
    return found | {
        "v_perigee_km_s": h.departure.hyperbolic_speed,
        "dv_injection_km_s": h.departure.dv,
    }


@worked("kluever-10.2")
def test_phasing(x):
    rates, days = (
        np.radians([x.rate_earth_deg_day, x.rate_venus_deg_day]) / DAY,
        np.array([0, 5844]),
    )
    p = interplanetary.phasing(
        *rates, x.tof_day * DAY, lead=x.l0_venus - x.l0_earth + np.diff(rates) * days * DAY
    )
    first, later = days + p.wait / DAY
    return {
        "phase_deg": np.degrees(p.phase_angle[0]),
        "first_departure_day": first,
        "synodic_day": p.synodic_period[0] / DAY,
        "departure_2016_day": later,
    }


@worked("kluever-10.3")
def test_capture(x):
    c = interplanetary.capture(
        Body("venus", x.mu, x.R, 0, "sun"), x.vinf_km_s, x.R + x.periapsis_altitude_km
    )
    return {
        "offset_km": c.hyperbola.impact_parameter,
        "v_periapsis_km_s": c.hyperbolic_speed,
        "v_circular_km_s": c.orbit_speed,
        "dv_km_s": c.dv,
    }


@worked("kluever-10.4")
def test_from_an_entry_state(x):
    c = elements.Conic.from_flight(x.r_entry_km, x.v_entry_km_s, x.gamma_entry, mu=x.mu)
    return {"energy_km2_s2": c.energy, "vinf_km_s": c.excess_speed, "offset_km": c.impact_parameter}


@worked("kluever-10.5")
def test_to_mars_on_fixed_elements(x):
    mu, unit = x.mu_sun_km3_s2, interplanetary.canonical_units(x.AU_km, x.mu_sun_km3_s2).speed

    def planet(name, day):
        a, e, i, node, perihelion, longitude = (
            getattr(x, f"{name}_{k}")
            for k in ("a_AU", "e", "i", "node", "lon_perihelion", "true_lon_epoch")
        )
        orbit = elements.Classical(
            a * x.AU_km, e, i, node, perihelion - node, longitude - perihelion
        )
        return jo.kepler.propagate(elements.to_state(orbit, mu), day * DAY, mu)

    leave, days = np.r_[[x.departure_day] * 3, x.MRO_departure_day], np.r_[x.tof_day, x.MRO_tof_day]
    earth, mars = planet("earth", leave), planet("mars", leave + days)
    t, found = (
        interplanetary.transfer(earth, mars, days * DAY, mu=mu),
        xyz("r_earth_{}_AU", earth[0] / x.AU_km) | xyz("v_earth_{}_AU_TU", earth[0, 3:] / unit),
    )
    for k, tag in enumerate(("197d", "259d", "318d", "MRO")):
        found |= (
            xyz(f"r_mars_{tag}_{{}}_AU", mars[k] / x.AU_km)
            | xyz(f"v1_{tag}_{{}}_AU_TU", t.v1[k] / unit)
            | xyz(f"v2_{tag}_{{}}_AU_TU", t.v2[k] / unit)
        )
        found |= {
            f"angle_{tag}_deg": np.degrees(t.transfer_angle[k]),
            f"C3_{tag}_km2_s2": t.c3[k],
            f"vinf_arrive_{tag}_km_s": t.arrival_speed[k],
        }
    return found


@worked("kluever-10.6")
def test_juno(x):
    unit = interplanetary.canonical_units(x.AU_km, x.mu_sun_km3_s2).speed
    f = interplanetary.flyby(
        Body("earth", x.mu_earth_km3_s2, x.R, 0, "sun"),
        unit * x.v_before_AU_TU,
        unit * x.v_earth_AU_TU,
        x.R + x.perigee_altitude_km,
    )
    found = {
        "vinf_km_s": f.hyperbola.excess_speed,
        "v_perigee_km_s": f.hyperbola.at(0.0).speed,
        "e_flyby": f.hyperbola.e,
        "turn_deg": np.degrees(f.hyperbola.turn_angle),
    }
    for when, v in (("before", x.v_before_AU_TU), ("after", f.velocity / unit)):
        c = elements.Conic.from_state(np.r_[x.r_AU, v], mu=1.0)
        found |= {f"a_{when}_AU": c.a, f"e_{when}": c.e}
    return found | xyz("vinf_in_{}_km_s", f.excess_in) | xyz("v_after_{}_km_s", f.velocity)
