"""One ordinary call of every public function, for the tests that sweep them all.

Each entry is ``call(function, **numbers)``. The numbers are what the tests batch, trace, spoil and
give units to; anything else is bound with ``partial``. A lambda stands in where the numbers go into
a model or a named tuple first.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from reference import EPOCH, ISS_TLE, LEO, kepler_flight

import jaxorbit as jo
from jaxorbit import (
    accelerations,
    analytic,
    atmosphere,
    attitude,
    coverage,
    elements,
    entry,
    estimation,
    forces,
    frames,
    interplanetary,
    kepler,
    lambert,
    maneuvers,
    relative,
    rocket,
    threebody,
)
from jaxorbit.elements import Classical, Conic

MU = jo.constants.EARTH_MU
R, V = LEO[:3], LEO[3:]
T = np.array([60.0, 120.0, 600.0])
Q = np.array([0.9, 0.1, -0.3, 0.3])
W = np.array([0.02, -0.01, 0.3])
MOMENTS = np.array([100.0, 120.0, 160.0])
INERTIA = np.diag(MOMENTS)
AXIS = np.array([0.3, -0.5, 0.8])
DATE = jo.Epoch(EPOCH)
STATION = frames.Station(-0.8, -2.4)
KEPLER = jo.Dynamics(forces.PointMass(), epoch=EPOCH)
MINUTES = np.arange(0.0, 1500.0, 60.0)
ARC = np.asarray(kepler.propagate(LEO, MINUTES))
SPREADS = np.diag([1.0, 2.0, 3.0, 1e-6, 2e-6, 3e-6]) * (1 + MINUTES[:, None, None] / 600)
SITES = np.asarray(frames.transform(STATION.position, "ITRF", "GCRF", DATE + MINUTES[:6:2]))
SIGHT = ARC[:6:2, :3] - SITES
CR3BP = np.array([0.8, 0.05, 0.02, 0.01, 0.2, 0.0])
ISS = jo.io.parse_elements(ISS_TLE)
CAPSULE = entry.Vehicle(5000.0, 12.0, 1.3, 0.3)
EARTH_STATE = np.array([1.5e8, 1e6, 1e5, -0.2, 29.7, 0.1])
SUN, MOON = EARTH_STATE[:3], np.array([-2e5, 3e5, 1e5])
FIELD = jo.gravity.load().truncate(3)
WAVES = jo.gravity.TidalWaves([255555], np.ones((1, 2, 3, 3)), np.ones((1, 2, 3, 3)))
TURNED = {"ut1": 60000.3, "rotation_angle": 2.0}
SPHERE = {"area": 4.0, "mass": 9.0}
MARS_STATE = np.array([-1.7e8, 1.5e8, 6e6, -15.0, -16.0, 0.1])
ORBIT = {"a": 7200.0, "e": 0.05, "i": 0.9}
ANGLES = {"raan": 0.4, "argp": 1.1, "nu": 2.0}
SPIRAL = {"force": 0.4, "mass": 1000.0, "isp": 3000.0}
FLIGHT = {"altitude": 110.0, "speed": 7.5, "flight_path_angle": -0.04, "latitude": 0.3}
WHEEL = attitude.Wheel(0.1, 0.03, 0.03, 2.0)
NAVIGATION = kepler_flight(elements.to_state(coverage.walker_delta(12, 3, 1, 26560.0, 0.96)), T)


class Call(NamedTuple):
    function: object
    numbers: dict
    broadcasts: bool = True  # whether a plain call takes all of its numbers as a batch
    flies: bool = False  # whether it compiles the integrator or a fit


def call(function, /, **numbers):
    return Call(function, {name: np.asarray(value, float) for name, value in numbers.items()})


def single(function, /, **numbers):
    return call(function, **numbers)._replace(broadcasts=False)


def flight(function, /, **numbers):
    return call(function, **numbers)._replace(flies=True)


def of_orbit(function, /, **numbers):
    """A function whose first argument is classical elements."""

    def wrapped(a, e, i, raan, argp, nu, **rest):
        return function(Classical(a, e, i, raan, argp, nu), **rest)

    return call(wrapped, **ORBIT, **ANGLES, **numbers)


def of_flight_state(function, /, **numbers):
    def wrapped(altitude, speed, flight_path_angle, latitude, **rest):
        return function(
            entry.FlightState(altitude, speed, flight_path_angle, 1.0, latitude), **rest
        )

    return call(wrapped, **FLIGHT, **numbers)


def conic(method, /, **numbers):
    return call(lambda a, e, **rest: method(Conic(a, e), **rest), a=9000.0, e=0.2, **numbers)


def dated(function, /, **numbers):
    return call(lambda t, **rest: function(epoch=DATE + t, **rest), t=500.0, **numbers)


def fit_positions(guess, sigma):
    seen = estimation.Positions(
        MINUTES, ARC[:, :3] + 1e-3 * np.sin(ARC[:, :3]), sigma[..., None, None]
    )
    return estimation.fit(KEPLER, guess, seen)._replace(dynamics=None, iterations=None)


def filter_positions(guess, sigma):
    seen = estimation.Positions(MINUTES[:3], ARC[:3, :3] + 1e-3, sigma[..., None, None])
    return estimation.kalman(KEPLER, guess, 1e-6 * np.eye(6), seen, method="unscented")


def sgp4_of(e, bstar, times):
    catalog = jo.sgp4.Catalog(ISS.epoch[0], 1.1e-3, e, 0.9, 1.0, 2.0, 3.0, bstar)
    return jo.sgp4.propagate(catalog, times)


def fitted_elements(states):
    """The residual is a difference of positions, so it is compared on their scale."""
    fit = first_of(jo.sgp4.fit(states, DATE))
    return fit._replace(rms=fit.rms / np.linalg.norm(LEO[:3]))


def first_of(result):
    return jax.tree.map(lambda leaf: leaf[0], result)


CALLS = {
    "propagate": flight(
        lambda states, times, mass, start, area, min_altitude: jo.propagate(
            jo.Dynamics(forces.Zonal(), forces.Drag(area=area)),
            states,
            times,
            mass=mass,
            start=start,
            min_altitude=min_altitude,
        )._replace(steps=None),
        states=LEO,
        times=T,
        mass=100.0,
        start=5.0,
        area=2.0,
        min_altitude=90.0,
    ),
    "stm": flight(partial(jo.stm, KEPLER), states=LEO, times=T),
    "Dynamics.acceleration": call(
        jo.Dynamics(forces.Zonal(), forces.Drag(area=1.0)).acceleration, t=5.0, states=LEO, mass=9.0
    ),
    "analytic.decay_rate": call(
        analytic.decay_rate,
        a=6800.0,
        e=0.01,
        i=0.9,
        ballistic_coefficient=50.0,
        mu=MU,
        radius=6378.0,
        rotation=7e-5,
    ),
    "analytic.equinoctial_rates": call(
        lambda states, **rest: analytic.equinoctial_rates(
            elements.equinoctial_from_state(states), **rest
        )[:6],
        states=LEO,
        acceleration=1e-6 * AXIS,
    ),
    "analytic.gauss_rates": of_orbit(analytic.gauss_rates, acceleration=1e-6 * AXIS, mu=MU),
    "analytic.j2_drift": call(analytic.j2_drift, **ORBIT, mu=MU, radius=6378.0, j2=1e-3),
    "analytic.kozai": of_orbit(analytic.kozai, dt=900.0, sidereal_time=0.3, rotation=7e-5, j2=1e-3),
    "analytic.lagrange_rates": of_orbit(
        partial(analytic.lagrange_rates, potential=lambda o: 1e-9 * o.a * o.e * o.i)
    ),
    "analytic.lifetime": flight(
        analytic.lifetime, a=6650.0, e=0.003, i=0.9, ballistic_coefficient=50.0, min_altitude=120.0
    ),
    "analytic.markley_jeletic": of_orbit(analytic.markley_jeletic, dt=900.0, radius=6378.0),
    "analytic.periods": call(analytic.periods, **ORBIT, mu=MU, radius=6378.0, j2=1e-3),
    "analytic.sun_synchronous_inclination": call(
        analytic.sun_synchronous_inclination, a=7100.0, e=0.01, rate=2e-7, mu=MU, radius=6378.0
    ),
    "analytic.sun_synchronous_radius": call(
        analytic.sun_synchronous_radius, i=1.72, e=0.01, rate=2e-7, mu=MU, radius=6378.0
    ),
    "analytic.third_body_drift": call(
        partial(analytic.third_body_drift, "moon"), a=2e4, i=0.9, mu=MU
    ),
    "analytic.to_mean": of_orbit(analytic.to_mean, mu=MU, radius=6378.0, j2=1e-3),
    "analytic.to_osculating": of_orbit(analytic.to_osculating, mu=MU, radius=6378.0, j2=1e-3),
    "atmosphere.Exponential": call(
        lambda height, **model: atmosphere.Exponential(**model).density_at(height),
        height=300.0,
        density=1e-11,
        altitude=280.0,
        scale_height=45.0,
    ),
    "atmosphere.US76.air": call(atmosphere.US76().air, altitude=40.0),
    "atmosphere.US76.density_at": call(atmosphere.US76().density_at, altitude=400.0),
    "atmosphere.Jacchia70": dated(
        atmosphere.Jacchia70().density_at, altitude=400.0, latitude=0.3, longitude=1.0
    ),
    "atmosphere.NRLMSISE00": dated(
        atmosphere.NRLMSISE00().density_at, altitude=400.0, latitude=0.3, longitude=1.0
    ),
    "attitude.aerodynamic_torque": call(
        attitude.aerodynamic_torque, arm=AXIS, velocity=V, density=1e-12, area=2.0, cd=2.2
    ),
    "attitude.angular_acceleration": call(
        attitude.angular_acceleration, inertia=INERTIA, rate=W, torque=AXIS, wheel_momentum=AXIS
    ),
    "attitude.bang_bang": call(attitude.bang_bang, error=0.4, rate=0.02, acceleration=0.01),
    "attitude.box_inertia": call(attitude.box_inertia, mass=20.0, sides=abs(AXIS)),
    "attitude.composite": call(attitude.composite, masses=[2.0, 5.0], positions=[AXIS, W], about=W),
    "attitude.coning": call(attitude.coning, moments=[100.0, 100.0, 160.0], rate=W),
    "attitude.conjugate": call(attitude.conjugate, quaternion=Q),
    "attitude.cylinder_inertia": call(attitude.cylinder_inertia, mass=20.0, radius=0.5, height=2.0),
    "attitude.dipole_field": call(attitude.dipole_field, positions=R),
    "attitude.energy": call(attitude.energy, inertia=INERTIA, rate=W),
    "attitude.free_motion": call(
        attitude.free_motion, moments=[100.0, 100.0, 160.0], rate=W, t=20.0
    ),
    "attitude.free_rates": call(attitude.free_rates, moments=MOMENTS, rate=W, t=20.0),
    "attitude.from_euler": call(attitude.from_euler, angles=AXIS),
    "attitude.from_matrix": call(
        lambda angle: attitude.from_matrix(frames.axis_rotation("y", angle)), angle=0.4
    ),
    "attitude.from_rotation_vector": call(attitude.from_rotation_vector, vector=AXIS),
    "attitude.gravity_gradient_torque": call(
        attitude.gravity_gradient_torque, inertia=INERTIA, position=R, mu=MU
    ),
    "attitude.inertia_from_spin_up": call(
        attitude.inertia_from_spin_up, wheel_inertia=0.1, wheel_rate=200.0, body_rate=-0.1
    ),
    "attitude.jet_slew": call(
        partial(attitude.jet_slew, duration=0.5),
        inertia=100.0,
        torque=2.0,
        error=0.3,
        rate=0.01,
        dead_zone=1e-5,
    ),
    "attitude.libration": call(attitude.libration, moments=[120.0, 160.0, 50.0], mean_motion=1e-3),
    "attitude.momentum": call(attitude.momentum, inertia=INERTIA, rate=W),
    "attitude.momentum_dump": call(
        attitude.momentum_dump, momentum=20.0, force=1.0, arm=0.8, isp=220.0, disturbance=1e-4
    ),
    "attitude.torquer_moment": call(
        attitude.torquer_moment, torque=W / 1e4, field=AXIS / 3e4, max_moment=0.2
    ),
    "attitude.multiply": call(attitude.multiply, a=Q, b=Q[::-1]),
    "attitude.nutation_control": call(
        partial(attitude.nutation_control, duration=0.05),
        inertia=INERTIA,
        rate=W,
        torques=[1.0, 2.0],
        dead_zone=1e-4,
    ),
    "attitude.pd_gains": call(attitude.pd_gains, inertia=100.0, damping=0.7, settling_time=30.0),
    "attitude.pd_response": call(
        partial(attitude.pd_response, attitude.pd_gains(100.0, frequency=0.2)),
        t=4.0,
        reference=0.3,
        angle=0.1,
        rate=0.01,
    ),
    "attitude.principal_axes": call(attitude.principal_axes, inertia=INERTIA + 3.0),
    "attitude.propagate": flight(
        attitude.propagate,
        inertia=INERTIA,
        quaternion=Q,
        rate=W,
        times=T / 60,
        torque=AXIS,
        wheel_momentum=AXIS,
    ),
    "attitude.rotate": call(attitude.rotate, quaternion=Q, vectors=AXIS),
    "attitude.settled_spin": call(attitude.settled_spin, moments=MOMENTS, rate=W),
    "attitude.solar_torque": call(
        attitude.solar_torque, arm=AXIS, sun=W, area=2.0, cr=1.3, pressure=4e-6
    ),
    "attitude.sphere_inertia": call(attitude.sphere_inertia, mass=20.0, radius=0.5),
    "attitude.spin_stability": call(
        attitude.spin_stability, moments=MOMENTS, spin=0.5, wheel_momentum=2.0
    ),
    "attitude.to_euler": call(attitude.to_euler, quaternion=Q),
    "attitude.to_matrix": call(attitude.to_matrix, quaternion=Q),
    "attitude.to_rotation_vector": call(attitude.to_rotation_vector, quaternion=Q),
    "attitude.Wheel.holding": call(WHEEL.holding, wheel_rate=100.0),
    "attitude.Wheel.voltage_gains": call(
        WHEEL.voltage_gains, body_inertia=50.0, damping=0.7, frequency=0.1
    ),
    "elements.Conic.at": conic(Conic.at, nu=1.0),
    "elements.Conic.at_radius": conic(Conic.at_radius, radius=9500.0),
    "elements.Conic.flight_time": conic(Conic.flight_time, start=1.0, end=2.5),
    "elements.Conic.from_apses": call(Conic.from_apses, periapsis=7000.0, apoapsis=9000.0, mu=MU),
    "elements.Conic.from_excess_speed": call(
        Conic.from_excess_speed, excess_speed=3.0, periapsis=7000.0
    ),
    "elements.Conic.from_flight": call(
        Conic.from_flight, radius=7000.0, speed=8.0, flight_path_angle=0.1
    ),
    "elements.Conic.from_period": call(Conic.from_period, period=7000.0, e=0.1, mu=MU),
    "elements.Conic.from_state": call(Conic.from_state, states=LEO, mu=MU),
    "elements.circular_speed": call(elements.circular_speed, radius=7000.0, mu=MU),
    "elements.eccentric_to_mean": call(elements.eccentric_to_mean, anomaly=1.0, e=0.3),
    "elements.eccentric_to_true": call(elements.eccentric_to_true, anomaly=1.0, e=0.3),
    "elements.equinoctial_from_state": call(elements.equinoctial_from_state, states=LEO, mu=MU),
    "elements.escape_speed": call(elements.escape_speed, radius=7000.0, mu=MU),
    "elements.from_state": call(elements.from_state, states=LEO, mu=MU),
    "elements.mean_to_eccentric": call(elements.mean_to_eccentric, mean_anomaly=1.0, e=0.3),
    "elements.mean_to_true": call(elements.mean_to_true, mean_anomaly=1.0, e=0.3),
    "elements.to_state": of_orbit(elements.to_state, mu=MU),
    "elements.true_to_eccentric": call(elements.true_to_eccentric, nu=1.0, e=0.3),
    "elements.true_to_mean": call(elements.true_to_mean, nu=1.0, e=0.3),
    "entry.Ballistic": call(
        lambda altitude, **model: entry.Ballistic(**model).at(altitude),
        altitude=40.0,
        speed=7.5,
        flight_path_angle=-0.2,
        ballistic_coefficient=300.0,
    ),
    "entry.Glide": call(
        lambda altitude, **model: entry.Glide(**model).at(altitude),
        altitude=60.0,
        lift_to_drag=1.1,
        ballistic_coefficient=300.0,
        bank=0.2,
    ),
    "entry.Skip": call(
        lambda angle, **model: entry.Skip(**model).at(angle),
        angle=-0.05,
        speed=10.0,
        flight_path_angle=-0.1,
        lift_to_drag=0.5,
        ballistic_coefficient=300.0,
    ),
    "entry.drag_corridor": call(
        entry.drag_corridor,
        speed=5.0,
        lift_to_drag=1.1,
        ballistic_coefficient=300.0,
        attack=0.6,
        bank=0.2,
        max_load=2.5,
        max_dynamic_pressure=1.5e4,
        max_heat_rate=8e5,
    ),
    "entry.from_inertial": call(
        partial(entry.from_inertial, planet=entry.EARTH), states=LEO, sidereal_time=0.3
    ),
    "entry.propagate": of_flight_state(
        partial(entry.propagate, CAPSULE), times=T / 10, bank=0.4, stop_altitude=10.0
    )._replace(flies=True),
    "entry.range_to_go": call(
        partial(entry.range_to_go, lambda speed: 2e-3 * speed), speeds=[7.0, 4.0, 1.0]
    ),
    "entry.rates": of_flight_state(partial(entry.rates, CAPSULE), bank=0.4, thrust=100.0),
    "entry.to_inertial": of_flight_state(
        partial(entry.to_inertial, planet=entry.EARTH), sidereal_time=0.3
    ),
    "ephemeris.state": dated(partial(jo.ephemeris.state, "moon", window=(DATE, DATE + 1e4))),
    "ephemeris.interpolate": dated(
        partial(jo.ephemeris.interpolate, jo.ephemeris.Samples(DATE, MINUTES, ARC))
    ),
    "ephemeris.Samples.covariance_at": call(
        jo.ephemeris.Samples(DATE, MINUTES, ARC, covariance=SPREADS).covariance_at, when=500.0
    ),
    "ephemeris.Samples.at": call(jo.ephemeris.Samples(DATE, MINUTES, ARC).at, when=500.0),
    "estimation.fit": flight(fit_positions, guess=LEO, sigma=1e-3),
    "estimation.gauss": flight(
        partial(
            estimation.gauss, declination=np.arcsin(SIGHT[:, 2] / np.linalg.norm(SIGHT, axis=1))
        ),
        right_ascension=np.arctan2(SIGHT[:, 1], SIGHT[:, 0]),
        sites=SITES,
        times=MINUTES[:6:2],
    ),
    "estimation.gibbs": call(estimation.gibbs, positions=ARC[::10, :3], mu=MU),
    "estimation.ground_track": dated(estimation.ground_track, states=LEO),
    "estimation.herrick_gibbs": call(
        estimation.herrick_gibbs, positions=ARC[:3, :3], times=MINUTES[:3], mu=MU
    ),
    "estimation.kalman": flight(filter_positions, guess=LEO, sigma=1e-3),
    "estimation.laplace": call(
        partial(
            estimation.laplace,
            declination=np.arcsin(SIGHT[:, 2] / np.linalg.norm(SIGHT, axis=1)),
            refine=False,
        ),
        right_ascension=np.arctan2(SIGHT[:, 1], SIGHT[:, 0]),
        sites=SITES,
        times=MINUTES[:6:2],
        mu=MU,
    ),
    "estimation.launch_azimuth": call(
        estimation.launch_azimuth, latitude=0.5, i=0.9, orbit_speed=7.7, site_speed=0.4
    ),
    "estimation.linear_covariance": flight(
        partial(estimation.linear_covariance, KEPLER),
        states=LEO,
        covariance=1e-6 * np.eye(6),
        times=T,
    ),
    "coverage.beta_angle": dated(
        partial(coverage.beta_angle, window=(DATE, DATE + 9e3)), states=LEO
    ),
    "coverage.dilution": call(
        lambda minimum: coverage.dilution(NAVIGATION, STATION, epoch=DATE, minimum=minimum)[1:6],
        minimum=-0.5,
    ),
    "coverage.frozen": call(lambda a, i: coverage.frozen(Classical(a, i=i)), a=7200.0, i=0.9),
    "coverage.repeating_orbit": call(coverage.repeating_orbit, revolutions=43, days=3, i=0.9),
    "coverage.smooth_share": call(
        partial(coverage.smooth_share, NAVIGATION, STATION, epoch=DATE, fold=4), minimum=0.3
    ),
    "coverage.sun_synchronous": dated(coverage.sun_synchronous, a=7200.0, local_time=10.5),
    "coverage.walker_delta": call(partial(coverage.walker_delta, 6, 3, 1), a=7200.0, i=0.9),
    "coverage.walker_star": call(partial(coverage.walker_star, 6, 3, 1), a=7200.0, i=0.9),
    "estimation.look_angles": dated(partial(estimation.look_angles, STATION), states=LEO),
    "estimation.monte_carlo": single(
        lambda **given: estimation.monte_carlo(KEPLER, samples=4, **given)._replace(samples=None),
        states=LEO,
        covariance=1e-6 * np.eye(6),
        times=T,
    )._replace(flies=True),
    "estimation.passes": flight(
        partial(estimation.passes, STATION, epoch=DATE, times=MINUTES, max_count=1),
        states=ARC,
        minimum=-1.4,
    ),
    "estimation.sensitivities": flight(
        partial(estimation.sensitivities, KEPLER, parameters=["PointMass.mu"]), states=LEO, times=T
    ),
    "estimation.state_from_look": call(
        lambda sidereal_time, **look: estimation.state_from_look(
            STATION, estimation.Look(**look), sidereal_time=sidereal_time
        ),
        sidereal_time=0.3,
        range=900.0,
        azimuth=1.0,
        elevation=0.5,
        range_rate=2.0,
    ),
    "accelerations.point_mass": call(accelerations.point_mass, r=R, mu=MU),
    "accelerations.zonal": call(accelerations.zonal, r=R, mu=MU, radius=6378.0, j=[1e-3, 1e-6]),
    "accelerations.harmonics": call(
        partial(accelerations.harmonics, c=FIELD.c, s=FIELD.s), r=R, mu=MU
    ),
    "accelerations.third_body": call(accelerations.third_body, r=R, body=MOON, mu=4902.8),
    "accelerations.relativity": call(accelerations.relativity, r=R, v=V, mu=MU),
    "accelerations.solid_tides": call(accelerations.solid_tides, r=R, sun=SUN, moon=MOON, k2=0.3),
    "accelerations.earth_tides": call(
        accelerations.earth_tides, r=R, sun=SUN, moon=MOON, **TURNED, polar_motion=[1e-6, 2e-6]
    ),
    "accelerations.ocean_tides": call(
        partial(accelerations.ocean_tides, waves=WAVES), r=R, **TURNED
    ),
    "accelerations.drag": call(accelerations.drag, air_velocity=V, density=1e-3, cd=2.2, **SPHERE),
    "accelerations.shadow": call(accelerations.shadow, r=R, sun=SUN, radius=6378.0),
    "accelerations.shadow_edge": call(accelerations.shadow_edge, r=R, sun=SUN, radius=6378.0),
    "accelerations.solar_pressure": call(
        accelerations.solar_pressure, r=R, sun=SUN, cr=1.3, **SPHERE, pressure=4e-3, light=0.5
    ),
    "accelerations.earth_radiation": call(
        accelerations.earth_radiation, r=R, sun=SUN, mjd=6e4, cr=1.3, **SPHERE, pressure=4e-3
    ),
    "accelerations.light_on_plates": call(
        accelerations.light_on_plates,
        source=[0.6, 0.8, 0],
        normals=np.eye(3),
        areas=[1, 2, 3],
        specular=[0.1, 0.2, 0.3],
        diffuse=[0.3, 0.2, 0.1],
        pressure=4e-3,
        mass=9.0,
    ),
    "accelerations.thrust": call(accelerations.thrust, direction=V, force=20.0, mass=9.0),
    "accelerations.mass_flow": call(accelerations.mass_flow, force=20.0, isp=300.0),
    "accelerations.empirical": call(accelerations.empirical, r=R, v=V, constant=AXIS, sine=AXIS),
    "forces.sunlight": call(forces.sunlight, positions=R, sun=EARTH_STATE[:3], radius=6378.0),
    "frames.axis_rotation": call(partial(frames.axis_rotation, "x"), angle=0.4),
    "frames.from_geodetic": call(
        frames.from_geodetic,
        latitude=0.5,
        longitude=1.0,
        altitude=0.3,
        radius=6378.0,
        flattening=3e-3,
    ),
    "frames.rotation": dated(partial(frames.rotation, "MOD", "TEME")),
    "frames.rtn": call(frames.rtn, states=LEO),
    "frames.sidereal_time": dated(frames.sidereal_time),
    "frames.to_geodetic": call(frames.to_geodetic, positions=R, radius=6378.0, flattening=3e-3),
    "frames.transform": dated(partial(frames.transform, source="GCRF", target="ITRF"), states=LEO),
    "gravity.Field.acceleration": call(jo.gravity.load().truncate(3).acceleration, positions=R),
    "gravity.Field.potential": call(jo.gravity.load().truncate(3).potential, positions=R),
    "gravity.normalize": call(jo.gravity.normalize, coefficients=np.tril(INERTIA + 1)),
    "gravity.unnormalize": call(jo.gravity.unnormalize, coefficients=np.tril(INERTIA + 1)),
    "frames.change_center": call(
        partial(frames.change_center, source="earth", target="moon", epoch=EPOCH), states=LEO
    ),
    "interplanetary.b_plane": call(
        interplanetary.b_plane, state=LEO * [1, 1, 1, 1.6, 1.6, 1.6], mu=MU, pole=AXIS
    ),
    "mission.run": flight(
        lambda state, duration, dv, mass: jo.mission.run(
            KEPLER,
            state,
            [jo.mission.Coast(duration), jo.mission.Impulse(dv, isp=300.0)],
            mass=mass,
        ),
        state=LEO,
        duration=600.0,
        dv=W,
        mass=100.0,
    ),
    "interplanetary.canonical_units": call(interplanetary.canonical_units, length=7000.0, mu=MU),
    "interplanetary.capture": call(
        partial(interplanetary.capture, "mars"), excess_speed=3.0, periapsis=4000.0, apoapsis=9000.0
    ),
    "interplanetary.departure": call(
        partial(interplanetary.departure, "earth"), excess_speed=3.0, periapsis=6700.0
    ),
    "interplanetary.flyby": call(
        partial(interplanetary.flyby, "venus"),
        velocity=[5.0, 37.0, 1.0],
        body_velocity=[0.1, 35.0, 0.2],
        periapsis=7000.0,
        normal=AXIS,
    ),
    "interplanetary.hohmann": call(
        partial(interplanetary.hohmann, "earth", "mars"),
        parking_radius=6700.0,
        capture_radius=4000.0,
        mu=1.327e11,
    ),
    "interplanetary.phasing": call(
        interplanetary.phasing,
        origin_rate=2e-7,
        target_rate=1e-7,
        tof=2e7,
        lead=0.3,
        transfer_angle=3.0,
    ),
    "interplanetary.sphere_of_influence": call(
        partial(interplanetary.sphere_of_influence, "mars"), mu=1.327e11
    ),
    "interplanetary.synodic_period": call(
        partial(interplanetary.synodic_period, "earth", "mars"), mu=1.327e11
    ),
    "interplanetary.transfer": call(
        interplanetary.transfer, origin=EARTH_STATE, target=MARS_STATE, tof=1.7e7
    ),
    "kepler.lagrange_coefficients": call(kepler.lagrange_coefficients, states=LEO, dt=900.0, mu=MU),
    "kepler.propagate": call(kepler.propagate, states=LEO, dt=900.0, mu=MU),
    "kepler.stm": call(kepler.stm, states=LEO, dt=900.0, mu=MU),
    "kepler.time_to_anomaly": call(kepler.time_to_anomaly, states=1.02 * LEO, nu=2.0, mu=MU),
    "kepler.time_to_node": call(kepler.time_to_node, states=1.02 * LEO, mu=MU),
    "kepler.time_to_periapsis": call(kepler.time_to_periapsis, states=1.02 * LEO + 0.1, mu=MU),
    "kepler.time_to_radius": call(kepler.time_to_radius, states=1.05 * LEO, radius=8000.0, mu=MU),
    "lambert.shoot": flight(
        partial(lambert.shoot, KEPLER), r1=R, r2=ARC[-1, :3], tof=1440.0, start=5.0
    ),
    "lambert.p_iteration": call(lambert.p_iteration, r1=R, r2=ARC[12, :3], tof=720.0, mu=MU),
    "lambert.solve": call(
        lambert.solve, r1=R, r2=ARC[-1, :3], tof=1440.0, mu=MU, normal=np.cross(R, V)
    ),
    "maneuvers.aeroassist": call(
        maneuvers.aeroassist,
        r1=42164.0,
        r2=6700.0,
        entry_radius=6500.0,
        entry_angle=-0.05,
        exit_angle=0.02,
        mu=MU,
    ),
    "maneuvers.apse_change": call(
        maneuvers.apse_change, radius=6700.0, old_apse=6800.0, new_apse=9000.0, mu=MU
    ),
    "maneuvers.bielliptic": call(
        maneuvers.bielliptic, r1=7000.0, r2=1e5, apoapsis=2e5, plane_change=0.2, mu=MU
    ),
    "maneuvers.chemical_then_electric": call(
        maneuvers.chemical_then_electric,
        r1=6700.0,
        handover=2e4,
        r2=42164.0,
        chemical_plane_change=0.1,
        electric_plane_change=0.3,
        chemical_isp=310.0,
        tankage=0.1,
        **SPIRAL,
    ),
    "maneuvers.combined_burn": call(
        maneuvers.combined_burn,
        speed_before=1.6,
        speed_after=3.0,
        plane_change=0.4,
        angle_before=0.1,
        angle_after=0.05,
    ),
    "maneuvers.coplanar_transfer": call(
        partial(maneuvers.coplanar_transfer, arc=Conic(2e4, 0.7)), r1=7000.0, r2=3e4
    ),
    "maneuvers.deorbit": call(
        maneuvers.deorbit,
        radius=6800.0,
        entry_radius=6500.0,
        entry_angle=-0.03,
        other_apse=6750.0,
        i=0.9,
        argument_of_latitude=0.3,
        rotation=7e-5,
        mu=MU,
    ),
    "maneuvers.descent": call(
        maneuvers.descent, radius=6800.0, entry_radius=6500.0, dv=0.15, i=0.9
    ),
    "maneuvers.eclipsed_spiral": call(
        maneuvers.eclipsed_spiral, r1=7000.0, r2=2e4, body_radius=6378.0, **SPIRAL
    ),
    "maneuvers.edelbaum": call(
        maneuvers.edelbaum, r1=7000.0, r2=42164.0, plane_change=0.4, mu=MU, **SPIRAL
    ),
    "maneuvers.finite_burn": flight(
        maneuvers.finite_burn,
        radius=6700.0,
        old_apse=6750.0,
        new_apse=7000.0,
        force=400.0,
        isp=300.0,
        mass=1000.0,
    ),
    "maneuvers.hohmann": call(
        maneuvers.hohmann, r1=6700.0, r2=42164.0, plane_change=0.4, other_apse1=6800.0, mu=MU
    ),
    "maneuvers.intersections": of_orbit(
        lambda orbit, **rest: maneuvers.intersections(
            orbit, Classical(7300.0, 0.2, orbit.i, orbit.raan), **rest
        ),
        tolerance=1e-3,
    ),
    "maneuvers.low_thrust_plane_change": call(
        maneuvers.low_thrust_plane_change, radius=7000.0, plane_change=0.1, **SPIRAL
    ),
    "maneuvers.plane_change": of_orbit(
        lambda orbit, goal, mu: maneuvers.plane_change(orbit, goal, 0.6, mu=mu), goal=1.0, mu=MU
    ),
    "maneuvers.solar_electric": call(
        maneuvers.solar_electric,
        r1=7000.0,
        r2=42164.0,
        plane_change=0.4,
        power=1e4,
        efficiency=0.6,
        isp=3000.0,
        mass=1000.0,
    ),
    "maneuvers.sunlit_fraction": call(
        maneuvers.sunlit_fraction, radius=7000.0, beta=0.3, body_radius=6378.0
    ),
    "relative.drifting": call(relative.drifting, x=0.5, y=2.0, mean_motion=1e-3),
    "relative.from_inertial": call(relative.from_inertial, chaser=ARC[1], target=LEO),
    "relative.propagate": call(
        relative.propagate, states=1e-3 * LEO, dt=600.0, mean_motion=1e-3, acceleration=1e-7 * AXIS
    ),
    "relative.rendezvous": call(
        relative.rendezvous, states=1e-3 * LEO, tof=1500.0, mean_motion=1e-3, goal=1e-4 * LEO
    ),
    "relative.singular_times": call(relative.singular_times, mean_motion=1e-3),
    "relative.stm": call(relative.stm, dt=600.0, mean_motion=1e-3),
    "relative.to_inertial": call(relative.to_inertial, states=1e-3 * LEO, target=LEO),
    "rocket.ascent": flight(
        partial(rocket.ascent, samples=4),
        force=[2e6, 3e5],
        isp=[290.0, 340.0],
        structure=[8e3, 2e3],
        propellant=[1.1e5, 2e4],
        payload=2e3,
        kick_time=12.0,
        kick_angle=0.03,
    ),
    "rocket.burn": call(rocket.burn, dv=1.0, mass=1000.0, isp=300.0, force=400.0),
    "rocket.burn_time": call(rocket.burn_time, propellant=100.0, force=400.0, isp=300.0),
    "rocket.c3": call(rocket.c3, radius=6700.0, speed=11.5, mu=MU),
    "rocket.delta_v": call(rocket.delta_v, initial_mass=1000.0, final_mass=600.0, isp=300.0),
    "rocket.electric_thruster": call(
        rocket.electric_thruster, power=5e3, efficiency=0.6, isp=3000.0
    ),
    "rocket.exhaust_speed": call(rocket.exhaust_speed, isp=300.0),
    "rocket.gravity_loss": call(
        rocket.gravity_loss, times=T, flight_path_angle=[1.5, 1.0, 0.1], gravity=[9.8e-3] * 3
    ),
    "rocket.mass_flow": call(rocket.mass_flow, force=400.0, isp=300.0),
    "rocket.optimal_staging": call(
        rocket.optimal_staging,
        dv=9.0,
        isp=[290.0, 340.0],
        structural_ratio=[0.08, 0.1],
        payload=2e3,
    ),
    "rocket.rotation_speed": call(
        rocket.rotation_speed, latitude=0.5, radius=6378.0, rotation=7e-5
    ),
    "rocket.staging": call(
        rocket.staging,
        isp=[290.0, 340.0],
        structure=[8e3, 2e3],
        propellant=[1.1e5, 2e4],
        payload=2e3,
        losses=[1.2, 0.3],
    ),
    "conjunctions.probability": flight(
        jo.conjunctions.probability,
        state1=LEO,
        covariance1=np.eye(3),
        state2=np.append(R + 0.1, V[::-1]),
        covariance2=np.eye(3),
        radius=0.01,
    ),
    "conjunctions.greatest_probability": flight(
        jo.conjunctions.greatest_probability,
        state1=LEO,
        state2=np.append(R + 1, V[::-1]),
        radius=0.01,
    ),
    "rocket.thrust": call(
        rocket.thrust, mass_flow=200.0, isp=300.0, exit_area=1.0, ambient_pressure=1e5
    ),
    "sgp4.fit": single(fitted_elements, states=LEO)._replace(flies=True),
    "sgp4.propagate": single(
        lambda **given: first_of(sgp4_of(**given)), e=1e-3, bstar=1e-4, times=T
    )._replace(flies=True),
    "threebody.System.to_inertial": call(
        threebody.System.of("moon").to_inertial, states=CR3BP, t=1e4
    ),
    "threebody.System.to_rotating": call(
        threebody.System.of("moon").to_rotating, states=LEO, t=1e4
    ),
    "threebody.halo": flight(
        lambda mass_ratio, height: threebody.halo(mass_ratio, 1, height),
        mass_ratio=0.01215,
        height=0.02,
    ),
    "threebody.jacobi": call(threebody.jacobi, states=CR3BP, mass_ratio=0.01215),
    "threebody.lagrange_points": call(threebody.lagrange_points, mass_ratio=0.01215),
    "threebody.lyapunov": flight(
        lambda mass_ratio, amplitude: threebody.lyapunov(mass_ratio, 1, amplitude),
        mass_ratio=0.01215,
        amplitude=0.005,
    ),
    "threebody.propagate": flight(
        threebody.propagate, states=CR3BP, times=T / 600, mass_ratio=0.01215
    ),
    "threebody.section": flight(
        lambda states, span: threebody.section(states, span, 0.01215, threebody.Plane("y")),
        states=CR3BP,
        span=3.0,
    ),
    "threebody.to_inertial": call(lambda states: threebody.to_inertial(states, DATE), states=CR3BP),
    "threebody.to_rotating": call(lambda states: threebody.to_rotating(states, DATE), states=LEO),
    "threebody.stability": call(threebody.stability, mass_ratio=0.01215),
    "threebody.stm": flight(threebody.stm, states=CR3BP, times=T / 600, mass_ratio=0.01215),
    "threebody.zero_velocity": call(
        threebody.zero_velocity, positions=CR3BP[:3], mass_ratio=0.01215
    ),
    "time.Epoch.from_jd": call(
        lambda fraction: jo.Epoch.from_jd(2460370.5, fraction, scale="TDB") - DATE, fraction=0.3
    ),
}

# These take no array that could be traced, or have a sweep of their own.
NOT_SWEPT = {
    "config.cache_folder",
    "config.clear_cache",
    "config.set_threads",
    "config.threads",
    "conjunctions.avoid",
    "conjunctions.closest_approach",
    "conjunctions.monte_carlo",
    "conjunctions.probability_3d",
    "conjunctions.screen",
    "constants.body",
    "coverage.access",  # these seven search on the host
    "coverage.contacts",
    "coverage.eclipse_seasons",
    "coverage.eclipses",
    "coverage.grid",
    "coverage.links",
    "coverage.repeating_track",
    "coverage.deploy",  # as osculating_states
    "maneuvers.disposal",  # searches on the host
    "estimation.carry",  # linear_covariance's flight, with a test of its own under jit
    "estimation.first_orbit",  # these two run on the host
    "estimation.predict",
    "mission.keep_station",  # these two drive mission.run, and have tests of their own
    "mission.target",
    "interplanetary.porkchop",  # looks its dates up on the host, then calls transfer
    "threebody.correct",  # these four have tests of their own under jit and grad
    "threebody.manifold_states",
    "threebody.manifolds",
    "threebody.member",
    "threebody.family",  # these three run on the host
    "threebody.low_thrust",
    "threebody.quasi_periodic",
    "mean_states",
    "models.parameters",
    "models.per_orbit",
    "models.replace",
    "models.shared",
    "models.static",
    "optimize.burns",
    "optimize.flybys",
    "optimize.impulsive",
    "optimize.low_thrust",
    "optimize.minimize",
    "optimize.sqp",
    "osculating_states",
}
