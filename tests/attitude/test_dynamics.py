import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import EPOCH, central_difference, worked, xyz
from scipy.spatial.transform import Rotation

import jaxorbit as jo
from jaxorbit import attitude

RPM, LEVEL, deg = np.pi / 30, [1.0, 0, 0, 0], np.degrees
SEQUENCES = [a + b + c for a in "XYZ" for b in "XYZ" for c in "XYZ" if a != b != c]


@given(
    st.lists(
        st.one_of(st.floats(-3, 3), st.sampled_from([0, np.pi / 2, np.pi])), min_size=3, max_size=3
    ),
    st.sampled_from(SEQUENCES),
)
def test_rotations_match_scipy(angles, sequence):
    q, theirs = attitude.from_euler(angles, sequence), Rotation.from_euler(sequence, angles)
    np.testing.assert_allclose(attitude.to_matrix(q), theirs.as_matrix(), atol=1e-14)
    for back in (
        attitude.from_matrix(theirs.as_matrix()),
        attitude.from_euler(attitude.to_euler(q, sequence), sequence),
        attitude.from_rotation_vector(attitude.to_rotation_vector(q)),
    ):
        assert (
            abs(attitude.to_rotation_vector(attitude.multiply(attitude.conjugate(q), back))).max()
            < 1e-13
        )


@pytest.mark.slow
def test_a_thousand_free_turns_keep_energy_and_momentum_and_match_jacobi():
    moments = np.array([[3.0, 5, 7], [7, 5, 3], [5, 3, 7], [4, 4, 7], [2, 2, 2]])
    inertia, rate, times = (
        moments[..., None] * np.eye(3),
        np.array([0.6, -0.5, 0.62]),
        np.linspace(0, 2000 * np.pi, 20),
    )
    path = attitude.propagate(inertia, LEVEL, rate, times)
    inertia = inertia[:, None]
    momentum = attitude.rotate(path.quaternions, attitude.momentum(inertia, path.rates))
    np.testing.assert_allclose(
        attitude.energy(inertia, path.rates), attitude.energy(inertia, rate) + 0 * times, rtol=1e-10
    )
    assert (
        np.linalg.norm(momentum - momentum[:, :1], axis=-1)
        < 1e-10 * np.linalg.norm(momentum, axis=-1)
    ).all()
    np.testing.assert_allclose(
        path.rates, attitude.free_rates(moments[:, None], rate, times), atol=1e-7
    )
    closed = attitude.free_motion(moments[3], rate, times).quaternions
    turned = attitude.multiply(closed[0], path.quaternions[3])
    assert (
        abs(
            attitude.to_rotation_vector(attitude.multiply(attitude.conjugate(closed), turned))
        ).max()
        < 1e-7
    )


def test_spin_and_dual_spin_stability_match_flight():
    moments, wheel = (
        [[5.0, 7, 3], [3, 5, 7], [3, 7, 5], [3, 7, 5], [3, 7, 5]],
        np.array([0, 0, 0, 3.0, 1.0]),
    )
    verdict = attitude.spin_stability(moments, 1.0, wheel_momentum=wheel)
    path = attitude.propagate(
        np.array(moments)[..., None] * np.eye(3),
        LEVEL,
        [1e-4, 1e-4, 1],
        np.linspace(0, 100, 20),
        wheel_momentum=wheel[:, None] * np.eye(3)[2],
    )
    np.testing.assert_array_equal(abs(path.rates[..., :2]).max(axis=(1, 2)) < 1e-2, verdict.rigid)
    assert verdict.dissipating.tolist() == [False, True, False, True, False]


@pytest.mark.slow
def test_quaternion_feedback_through_wheels_arrives_and_differentiates():
    target = attitude.from_euler([1.0, -0.5, 2.0])

    def fly(kp):
        law = attitude.QuaternionFeedback(kp, 8.0, target, max_torque=5.0)
        return attitude.propagate(
            [30.0, 40, 50], LEVEL, [0.02, 0, 0], [20.0, 400.0], wheel_torque=law
        )

    path = fly(1.0)
    assert abs(path.quaternions[1] @ target) == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(
        attitude.rotate(target, path.wheel_momentum[1]), [0.6, 0, 0], atol=1e-8
    )
    np.testing.assert_allclose(
        jax.jacfwd(lambda k: fly(k).rates[0])(1.0),
        central_difference(lambda k: fly(k).rates[0], 1.0, 1e-3),
        rtol=1e-6,
    )


@pytest.mark.slow
def test_pitch_librates_along_a_real_orbit_and_the_other_torques_have_their_sizes():
    moments, orbit = np.array([2600.0, 2700, 200]), jo.elements.Classical(6900.0)
    n, times = orbit.conic().mean_motion, np.arange(0, 6001.0, 60)
    samples = jo.ephemeris.Samples(
        EPOCH, times, jo.kepler.propagate(jo.elements.to_state(orbit), times)
    )
    swing, local = (
        attitude.libration(moments, n),
        attitude.from_matrix([[0, 0, -1], [1, 0, 0], [0, -1, 0]]),
    )
    start = attitude.multiply(local, attitude.from_rotation_vector([0, 1e-3, 0]))
    t = np.array([0.5, 1, 2]) * 2 * np.pi / swing.pitch
    path = attitude.propagate(
        moments, start, [0, -n, 0], t, torque=attitude.Environment(samples, moments)
    )
    nadir = attitude.rotate(
        attitude.conjugate(path.quaternions[:2]), -samples.at(t[:2])[:, :3] / 6900
    )
    np.testing.assert_allclose(nadir[:, 0], [1e-3, -1e-3], rtol=1e-4)
    assert swing.stable and path.status == jo.Status.OUTSIDE_TABLE
    assert attitude.libration([1, 1, 1e-9], 1.0).roll_yaw[0] == pytest.approx(2.0)  # a dumbbell

    each = attitude.Environment(
        samples, moments, area=2.0, arm=[0, 0, 0.5], magnetic_moment=[1, 0, 0]
    ).torques(0.0, LEVEL)
    drag = (
        0.5
        * jo.atmosphere.US76().density_at(6900 - 6378.137)
        * (6.9e6 * (n - 7.292115e-5)) ** 2
        * 2.2
        * 2
    )
    np.testing.assert_allclose(each.aerodynamic, [0.5 * drag, 0, 0], rtol=1e-6, atol=1e-20)
    assert 1e-6 < np.linalg.norm(each.solar) < 4.7e-6 * 1.3 and -2.4e-5 < each.magnetic[1] < -2.2e-5


@worked("kluever-12.1")
def test_cylinder_and_point(x):
    own = attitude.cylinder_inertia(x.mass_kg, x.radius_m, x.height_m)
    parts = [x.mass_kg, x.point_mass_kg], [np.zeros(3), x.point_position_m], [own, 0 * own]
    whole, centred = (
        attitude.composite(*parts, about=np.zeros(3)).inertia,
        attitude.composite(*parts).inertia,
    )
    principal, h = attitude.principal_axes(centred), attitude.momentum(whole, RPM * x.omega_rpm)
    assert centred[1, 2] == pytest.approx(-7.317, abs=1e-3) and np.linalg.det(
        principal.axes
    ) == pytest.approx(1)
    np.testing.assert_allclose(
        principal.axes * principal.moments @ principal.axes.T, centred, atol=1e-10
    )
    found = (
        xyz("I{}_sym_kg_m2", np.diag(own))
        | xyz("I{}_kg_m2", np.diag(whole))
        | xyz("H{}_kg_m2_s", h)
        | {"inertia_matrix_yz_kg_m2": whole[1, 2]}
    )
    return found | {
        "Hz_sym_kg_m2_s": attitude.momentum(own, RPM * x.omega_rpm)[2],
        "angle_H_spin_deg": deg(np.arctan2(-h[1], h[2])),
    }


def cone(moments, rate):
    c = attitude.coning(moments, rate)
    found = {
        "nutation_deg": deg(c.nutation),
        "gamma_deg": deg(c.cone_angle),
        "lambda_rad_s": c.coning_rate,
        "precession_rad_s": c.precession_rate,
    }
    return found | {
        "coning_period_s": 2 * np.pi / c.coning_rate,
        "precession_period_s": 2 * np.pi / c.precession_rate,
        "H_inertial_z_kg_m2_s": c.momentum,
    }


@worked("kluever-12.2")
def test_intelsat(x):
    inertia = attitude.cylinder_inertia(x.mass_kg, x.radius_m, x.height_m)
    found = {
        f"H{k}_kg_m2_s": h for k, h in enumerate(attitude.momentum(inertia, x.omega_rad_s), 1)
    } | cone(np.diag(inertia), x.omega_rad_s)
    return found | {
        "I1_kg_m2": inertia[0, 0],
        "I3_kg_m2": inertia[2, 2],
        "spin_period_s": 2 * np.pi / x.omega_rad_s[2],
    }


@worked("kluever-12.3")
def test_camera(x):
    end = attitude.free_motion(x.inertia_kg_m2, x.omega0_rad_s, x.t_s)
    found = {f"omega{k}_rad_s": w for k, w in enumerate(end.rates, 1)} | {
        "psi_deg": deg(end.angles[0]),
        "phi_deg": deg(end.angles[2]),
    }
    return (
        found
        | cone(x.inertia_kg_m2, x.omega0_rad_s)
        | xyz("camera_{}_m", attitude.rotate(end.quaternions, x.camera_body_m))
    )


def settled(x):
    s = attitude.settled_spin(x.inertia_kg_m2, x.omega0_rad_s)
    return {
        "H_kg_m2_s": s.momentum,
        "energy0_J": s.initial_energy,
        "energy_final_J": s.final_energy,
        "omega_final_rad_s": s.rate,
        "nutation0_deg": deg(s.nutation),
    }


test_12_4 = worked("kluever-12.4")(settled)
test_12_5 = worked("kluever-12.5")(settled)


@worked("kluever-12.6")
def test_geosat(x):
    orbit = jo.elements.Conic(x.R + x.altitude_km, mu=x.mu)
    pitch = attitude.libration(x.inertia_kg_m2, orbit.mean_motion).pitch
    return {
        "n_rad_s": orbit.mean_motion,
        "pitch_freq_rad_s": pitch,
        "pitch_period_s": 2 * np.pi / pitch,
        "orbit_period_s": orbit.period,
    }
