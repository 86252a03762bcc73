"""The cases in tests/cases/coverage.json, from a scan that Orekit confirms to 0.5 ms."""

import json

import numpy as np
import pytest
from reference import CASES

import jaxorbit as jo
from jaxorbit import coverage

ALL = json.loads((CASES / "coverage.json").read_text())
EDGE, SHARE, BETA = 0.02, 1e-5, 1e-4  # s, of the time, degrees


def cases(*kinds, quick=()):
    chosen = [case for case in ALL if case["kind"].startswith(kinds)]
    marks = [() if case["id"] in quick else pytest.mark.slow for case in chosen]
    listed = [pytest.param(c, id=c["id"], marks=m) for c, m in zip(chosen, marks, strict=True)]
    return pytest.mark.parametrize("case", listed)


def flown(case, states, span):
    j2 = case["forces"].get("gravity", {"J2": 0.0})["J2"]
    dynamics = jo.Dynamics(jo.forces.Zonal([j2], mu=case["mu_km3_s2"], radius=6378.137))
    return jo.propagate(dynamics, np.array(states), np.linspace(0.0, span, 721))


def assert_same_intervals(found, expected):
    assert len(found) == len(expected)
    for own, wanted in zip(np.asarray(found), expected, strict=True):
        own = own[np.isfinite(own[:, 0])]
        np.testing.assert_allclose(own, np.reshape(wanted, (-1, 2)), rtol=0, atol=EDGE)


def sensor_of(case):
    given = case.get("sensor", {"shape": None})
    angles = {key[:-4]: np.radians(x) for key, x in given.items() if key.endswith("_deg")}
    kinds = {"cone": coverage.Cone, "rectangle": coverage.Rectangle}
    return kinds[given["shape"]](**angles) if angles else None


@cases("walker", "cone", "rectangle", quick=["open-walker_low-0"])
def test_access(case):
    path = flown(case, case["states0"], case["span_s"])
    latitude, longitude, height = np.transpose(case["points"])
    points = jo.frames.Station(np.radians(latitude), np.radians(longitude), height)
    options = {"minimum": np.radians(case["min_elevation_deg"]), "sensor": sensor_of(case)}
    asked = {"access": None}
    if "daylight" in case:
        asked["access_in_daylight"] = np.radians(case["daylight"]["min_sun_elevation_deg"])
    for key, sun in asked.items():
        found = coverage.access(path, points, epoch=case["epoch_utc"], sun_above=sun, **options)
        expected = {name: [point[name] for point in case[key]] for name in case[key][0]}
        assert_same_intervals(found.intervals, expected["intervals_s"])
        np.testing.assert_allclose(found.share, expected["share"], rtol=0, atol=SHARE)
        gaps = {
            "longest_gap_s": found.longest_gap,
            "mean_gap_s": found.mean_gap,
            "mean_inner_gap_s": found.mean_revisit,
        }
        for name, own in gaps.items():
            np.testing.assert_allclose(own, np.array(expected[name], float), rtol=0, atol=2 * EDGE)


@cases("links")
def test_links(case):
    path = flown(case, case["states0"], case["span_s"])
    pairs = [link["pair"] for link in case["links"]]
    for key, limit in (("intervals_s", None), ("within_range_s", case["max_range_km"])):
        found = coverage.links(
            path, pairs, grazing_height=case["grazing_height_km"], max_range=limit
        )
        assert_same_intervals(found.intervals, [link[key] for link in case["links"]])


@cases("eclipse")
def test_beta_and_shadows(case):
    for date in case["dates"]:
        epoch = jo.Epoch(case["epoch_utc"]) + date["t_s"]
        beta = np.degrees(coverage.beta_angle(date["state"], epoch))
        assert beta == pytest.approx(date["beta_deg"], abs=BETA)
        path = flown(case, date["state"], case["search_span_s"])
        for edge, key in (("penumbra", "shadow_s"), ("umbra", "umbra_s")):
            found = np.asarray(coverage.eclipses(path, epoch=epoch, edge=edge).intervals)
            is_whole = (found[:, 0] > 0) & (found[:, 1] < case["search_span_s"])
            assert_same_intervals([found[is_whole]], [date[key]])


@cases("walker_low", quick=["open-walker_low-0"])
def test_walkers_pattern(case):
    given = case["walker_delta"]
    i, raan, u = np.radians([given[key] for key in ("i_deg", "raan0_deg", "u0_deg")])
    sizes = (given[key] for key in ("total", "planes", "phasing"))
    orbits = coverage.walker_delta(*sizes, given["a_km"], i, raan=raan, u=u)
    states = jo.elements.to_state(orbits, case["mu_km3_s2"]).reshape(-1, 6)
    np.testing.assert_allclose(states, case["states0"], rtol=0, atol=1e-6)
