import erfa
import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import EPOCH, LEO, OREKIT, central_difference, distance

from jaxorbit import Epoch, frames


@pytest.mark.parametrize("name", [name for name in OREKIT if "frames" in name])
def test_orekit(name):
    case = OREKIT[name]
    pair, teme, epoch = case["gcrf_itrf"], case["teme_gcrf"], case["epoch_utc"]
    size = np.linalg.norm(pair["gcrf"][:3]) / 7000
    fixed = frames.transform(pair["gcrf"], "GCRF", "ITRF", epoch)
    assert distance(fixed, pair["itrf"]) < 2e-5 * size
    assert np.linalg.norm(fixed[3:] - np.array(pair["itrf"][3:])) < 1e-7 * size
    assert (
        distance(frames.transform(teme["teme"], "TEME", "GCRF", epoch), teme["gcrf_via_gmst82"])
        < 2e-5 * size
    )


@pytest.mark.parametrize("frame", frames.FRAMES)
def test_round_trip_and_velocity_is_the_rate_of_position(frame):
    epoch = Epoch(EPOCH) + 5000.0
    there = frames.transform(LEO, "GCRF", frame, epoch)
    np.testing.assert_allclose(frames.transform(there, frame, "GCRF", epoch), LEO, atol=1e-10)
    rate = central_difference(
        lambda t: frames.rotation("GCRF", frame, epoch + t) @ (LEO[:3] + t * LEO[3:]), 0.0, 10.0
    )
    np.testing.assert_allclose(there[3:], rate, atol=2e-10)


def test_true_of_date_ecliptic_and_sidereal_time_match_erfa():
    epochs = Epoch(["1985-06-01T03:00", "1988-11-30T21:00"])
    tt = epochs.jd_parts("TT")
    np.testing.assert_allclose(frames.rotation("GCRF", "TOD", epochs), erfa.pnm06a(*tt), atol=1e-10)
    np.testing.assert_allclose(
        frames.rotation("GCRF", "ECLIPTIC"), erfa.ecm06(2451545.0, 0), atol=3e-7
    )
    np.testing.assert_allclose(
        frames.sidereal_time(epochs), erfa.gmst82(*epochs.jd_parts("UT1")), atol=1e-11
    )


def test_an_epoch_that_jit_hides():
    hidden = jax.jit(lambda epoch: frames.transform(LEO, "TEME", "ITRF", epoch))(Epoch(EPOCH))
    np.testing.assert_allclose(hidden, frames.transform(LEO, "TEME", "ITRF", EPOCH), atol=1e-9)


def test_dates_past_the_data_warn():
    with pytest.warns(UserWarning, match="Earth orientation data run from"):
        frames.transform(LEO, "GCRF", "ITRF", "2090-01-01")


@given(
    st.one_of(st.floats(-np.pi / 2, np.pi / 2), st.just(np.pi / 2)),
    st.floats(-3, 3),
    st.floats(-100, 4e5),
)
def test_geodetic_matches_erfa(latitude, longitude, altitude):
    position = frames.from_geodetic(latitude, longitude, altitude)
    np.testing.assert_allclose(
        position, erfa.gd2gc(1, longitude, latitude, 1e3 * altitude) / 1e3, atol=1e-9
    )
    np.testing.assert_allclose(
        frames.to_geodetic(position), (latitude, longitude, altitude), atol=1e-9
    )


def test_the_frames_of_date_against_erfa():
    epoch = Epoch("2024-03-01T12:00:00")
    tt, ut1 = epoch.jd_parts("TT"), epoch.jd_parts("UT1")
    expected = {
        "MOD": erfa.pmat06(*tt),
        "ECLIPTIC_OF_DATE": erfa.ecm06(*tt),
        "CIRS": erfa.c2i06a(*tt),
        "PEF": erfa.rz(erfa.era00(*ut1), erfa.c2i06a(*tt)),
    }
    for frame, matrix in expected.items():
        # ERFA's pole is the model's; ours has the observed offsets too, of under a milliarcsecond.
        allowed = 5e-9 if frame in ("CIRS", "PEF") else 1e-12
        np.testing.assert_allclose(frames.rotation("GCRF", frame, epoch), matrix, 0, allowed)
    x, y, z = frames.rotation("GCRF", "MCI")[2]
    pole = np.degrees([np.arctan2(y, x) % (2 * np.pi), np.arcsin(z)])
    np.testing.assert_allclose(pole, [317.681, 52.886], atol=1e-3)  # the IAU's, at J2000
