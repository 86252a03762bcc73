"""Real satellites. These hold the figures of docs/accuracy.md, and print them with -s."""

import re

import numpy as np
import pytest
from reference import real_file

import jaxorbit as jo
from jaxorbit import atmosphere, estimation, forces

pytestmark = pytest.mark.optimised
FREE = np.inf
LAGEOS = {"cr": 1.13, "area": 0.2827}
LAGEOS_MASS = 405.38


def precise(degree, epoch, *terms):
    field = jo.gravity.load().with_mean_pole(epoch)
    bodies = forces.ThirdBody("sun"), forces.ThirdBody("moon")
    others = forces.EarthTides(), forces.Relativity()
    return jo.Dynamics(forces.Gravity(degree, field=field), *bodies, *others, *terms, epoch=epoch)


def lageos(epoch, *terms):
    return precise(
        20, epoch, forces.SolarPressure(**LAGEOS), forces.EarthRadiation(**LAGEOS), *terms
    )


def orekit_settings(name):
    """The date, the first guess and the stations of one of Orekit's tests."""
    lines = real_file(f"tracking/{name}").read_text().splitlines()
    pairs = (line.split("=") for line in lines if re.match(r"[a-z].*=", line))
    found = {"".join(key.split()): value.strip() for key, value in pairs}
    guess = [float(found[f"orbit.cartesian.{kind}{axis}"]) / 1e3 for kind in "pv" for axis in "xyz"]
    stations = {}
    for index in (key[-3:] for key in found if key.startswith("ground.station.name")):
        name, *place = (
            found[f"ground.station.{key}{index}"]
            for key in ("name", "latitude", "longitude", "altitude")
        )
        stations[name] = jo.frames.Station(
            *np.array(place, float) * [np.pi / 180, np.pi / 180, 1e-3]
        )
    return found["orbit.date"], jo.frames.transform(guess, "EME2000", "GCRF"), stations


def deviations(result, sets, kind):
    """Of all the residuals, whether or not they were rejected."""
    own = [x for x, m in zip(result.residuals, sets, strict=True) if isinstance(m, kind)]
    return np.concatenate(own).std(axis=0, ddof=1), sum(map(len, own))


def test_lageos_normal_points():
    epoch, guess, _ = orekit_settings("lageos2/od_test_Lageos2.in")
    names = "lageos2_20160214.npt", "SLRF2014_POS+VEL_2030.0_200428.snx", "ecc_une.snx"
    points, *stations = (real_file(f"tracking/lageos2/{name}") for name in names)
    sets = jo.io.read_tracking(points, stations)
    fit = estimation.fit(
        lageos(epoch), guess, sets, parameters=["SolarPressure.cr"], mass=LAGEOS_MASS
    )
    deviation, count = deviations(fit, sets, estimation.Ranges)
    print(f"Normal points: {1e3 * deviation:.3f} m")
    assert fit.ok and count == 95 and 1e3 * deviation < 0.03


@pytest.mark.parametrize("method", ["extended", "unscented"])
def test_lageos_ranges_by_a_filter(method):
    epoch, guess, stations = orekit_settings("lageos2/kalman_od_test_Lageos2.in")
    options = {"sigma": {"Ranges": 0.002}, "wavelength": 532e-9, "offset": 0.251e-3}
    sets = jo.io.read_tracking(real_file("tracking/lageos2/Lageos2_test.aer"), stations, **options)
    found = estimation.kalman(
        lageos(epoch),
        guess,
        np.diag(np.repeat([0.1, 1e-4], 3) ** 2),
        sets,
        method=method,
        noise=1e-10,
        parameters={"SolarPressure.cr": 0.1},
        mass=LAGEOS_MASS,
    )
    deviation, count = deviations(found, sets, estimation.Ranges)
    print(f"{method}: {1e3 * deviation:.2f} m")
    assert found.ok and count == 258 and 1e3 * deviation < 0.9


@pytest.mark.parametrize(("drifts", "elevation"), [([], 0.0127), (["*.AzEl.drift"], 0.012)])
def test_w3b_with_its_leak(drifts, elevation):
    epoch, guess, stations = orekit_settings("w3b/od_test_W3.in")
    sigma = {"Ranges": 0.005, "AzEl": np.radians(0.012)}
    sets = jo.io.read_tracking(real_file("tracking/w3b/W3B.aer"), stations, sigma=sigma)
    dynamics = jo.Dynamics(
        forces.Gravity(20),
        forces.ThirdBody("sun"),
        forces.ThirdBody("moon"),
        forces.Drag(cd=2.0, area=13.12),
        forces.SolarPressure(cr=2.0, area=13.12),
        forces.Empirical(frame="inertial"),
        epoch=epoch,
    )
    free = ["Drag.cd", "Empirical.constant", "Empirical.rate", "*.bias", *drifts]
    fit = estimation.fit(dynamics, guess, sets, parameters=free, mass=1000.0)
    ranges, count = deviations(fit, sets, estimation.Ranges)
    angles, pairs = deviations(fit, sets, estimation.AzEl)
    print(f"W3B {drifts}: {1e3 * ranges:.2f} m, {np.degrees(angles).round(4)}°")
    assert fit.ok and (count, pairs) == (182, 339) and 1e3 * ranges < 3.6
    assert (np.degrees(angles) < [0.0104, elevation]).all()


def fit_and_prediction(orbit, dynamics, parameters, mass, span=86400.0, **options):
    """The RMS distance in m over the span that is fitted, and over as long again."""

    def positions(rows):
        return estimation.Positions(
            orbit.times[rows], orbit.states[rows, :3], 1e-4, frame="ITRF", tides=True
        )

    def rms(residuals):
        return 1e3 * np.sqrt(np.mean(np.sum(residuals**2, axis=-1)))

    guess = orbit.in_frame("GCRF").states[0]
    fit = estimation.fit(
        dynamics, guess, positions(orbit.times <= span), parameters=parameters, mass=mass, **options
    )
    assert fit.ok
    if not (rows := (orbit.times > span) & (orbit.times <= 2 * span)).any():
        return rms(fit.residuals[0]), np.nan
    later = positions(rows)
    states = jo.propagate(fit.dynamics, fit.state, later.times, mass=mass, **options).states
    found = rms(fit.residuals[0]), rms(later.residuals(states, orbit.epoch + later.times))
    print(f"{orbit.name}: {found[0]:.3f} m, then {found[1]:.2f} m")
    return found


def along_and_across(force="Empirical"):
    return {f"{force}.constant": [0, FREE, 0]} | {
        f"{force}.{x}": [0, FREE, FREE] for x in ("cosine", "sine")
    }


def test_a_day_of_lageos():
    orbit = jo.io.read_sp3(real_file("ilrsa.orb.lageos2.180804.v70.sp3"))["L52"]
    dynamics = lageos(orbit.epoch, forces.Empirical())
    free = {"SolarPressure.cr": FREE} | along_and_across()
    fitted, predicted = fit_and_prediction(orbit, dynamics, free, LAGEOS_MASS)
    assert fitted < 0.02 and predicted < 0.11


def test_a_day_of_gps():
    orbit = jo.io.read_sp3(real_file("ESA0OPSRAP_20232390000_01D_15M_ORB.SP3"))["G13"]
    dynamics = precise(
        20, orbit.epoch, forces.SolarPressure(area=20.0), forces.Empirical(frame="DYB")
    )
    free = {"SolarPressure.cr": FREE, "Empirical.constant": [0, FREE, FREE]}
    free |= {f"Empirical.{part}": [0, 0, FREE] for part in ("cosine", "sine")}
    day = fit_and_prediction(orbit, dynamics, free, 1080.0)[0]
    print(f"G13: {day:.3f} m")
    # The file ends after a day, so the prediction is of its second half from its first.
    assert day < 0.03 and fit_and_prediction(orbit, dynamics, free, 1080.0, 43200.0)[1] < 0.14


def test_a_day_of_sentinel():
    orbit = jo.io.read_sp3(real_file("sentinel3a_2018-12-24.sp3"))["L74"]
    craft = forces.Plates.box((3.7, 1.5, 1.3), array_area=10.5)
    dynamics = precise(
        90,
        orbit.epoch,
        forces.SolarPressure(shape=craft),
        forces.EarthRadiation(shape=craft),
        forces.Drag(shape=craft, atmosphere=atmosphere.NRLMSISE00()),
        forces.Empirical(),
        forces.PiecewiseEmpirical(np.linspace(0, 86400, 7)),
    )
    steady = (
        {"SolarPressure.cr": FREE, "Drag.cd": FREE}
        | along_and_across()
        | {"Empirical.constant": 0.0}
    )
    plain = fit_and_prediction(orbit, dynamics, steady, 1130.0)
    # A prior of 1 nm/s², and none at the last time, whose value the prediction would keep.
    priors = 1e-12 * (np.arange(7) < 6)[:, None]
    parts = along_and_across("PiecewiseEmpirical")
    changing = {name: np.minimum(x, priors) for name, x in parts.items()}
    reduced = fit_and_prediction(orbit, dynamics, steady | changing, 1130.0)
    assert plain[0] < 0.17 and plain[1] < 0.7
    assert reduced[0] < 0.1 and reduced[1] < 6.5
