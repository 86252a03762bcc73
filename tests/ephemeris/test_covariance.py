import re

import jax
import numpy as np
import oem
import pytest

import jaxorbit as jo
from jaxorbit import estimation, forces, io
from jaxorbit.ephemeris import Samples

EPOCH = jo.Epoch("2024-03-01")
STATE = np.asarray(jo.elements.to_state(jo.elements.Classical(6900.0, 0.01, 0.9, 1.0, 2.0)))
FIRST = np.diag([0.01, 0.05, 0.01, 2e-5, 1e-5, 1e-5]) ** 2
TIMES = 60.0 * np.arange(12)


def error_of(found, wanted):
    """The greatest relative error of a variance, in any direction."""
    root = np.linalg.inv(np.linalg.cholesky(wanted))
    return abs(np.linalg.eigvalsh(root @ np.asarray(found) @ root.mT) - 1).max()


@pytest.fixture(scope="module")
def kepler():
    """About the Moon, which is given no J2."""
    state, mu = STATE * np.repeat([0.3, 0.2], 3), jo.constants.body("moon").mu

    def at(times):
        matrices = np.asarray(jo.kepler.stm(state, times, mu))
        return jo.kepler.propagate(state, times, mu), matrices @ FIRST @ matrices.mT

    states, covariance = at(TIMES)
    return Samples(EPOCH, TIMES, states, center="moon", name="A", covariance=covariance), at


def test_it_follows_keplers_transition_matrix_on_any_axes(kepler):
    samples, at = kepler
    times = np.array([[0.0, 17.0], [331.0, 660.0]])
    states, wanted = at(times)
    assert error_of(samples.covariance_at(times), wanted) < 1e-6
    turn = np.kron(np.eye(2), np.asarray(jo.frames.rtn(states)))
    assert error_of(samples.covariance_at(times, "RTN"), turn @ wanted @ turn.mT) < 1e-6
    fixed = samples.in_frame("MOON_FIXED")
    assert error_of(fixed.covariance_at(EPOCH + times, "GCRF"), wanted) < 1e-6
    slopes = jax.jacfwd(lambda x: jo.frames.transform(x, "GCRF", "MOON_FIXED", EPOCH))(STATE)
    assert error_of(fixed.covariance[0], slopes @ FIRST @ slopes.T) < 1e-9
    ends = samples.with_covariance(samples.covariance_at([0, 660], "TNW"), [0, 660], frame="TNW")
    assert error_of(ends.covariance_at(times), wanted) < 1e-5


@pytest.mark.slow
def test_its_derivative_by_time(kepler):
    def spread(t):
        return kepler[0].covariance_at(t, "RTN")[1, 1]

    assert jax.jit(jax.grad(spread))(100.0) == pytest.approx(
        float(spread(100.5) - spread(99.5)), rel=1e-4
    )
    assert np.isnan(jax.jit(spread)(700.0))


@pytest.mark.slow
def test_a_minute_apart_it_is_within_a_thousandth_of_the_propagated_one():
    dynamics = jo.Dynamics(forces.Zonal(j=[1.08263e-3, -2.5327e-6, -1.6196e-6]), epoch=EPOCH)
    times = 3 * 86400.0 + 30.0 * np.arange(201)
    found = estimation.linear_covariance(dynamics, STATE, FIRST, times, frame="RTN")
    states, wanted = np.asarray(found.mean), np.asarray(found.covariance)
    samples = Samples(EPOCH, times[::2], states[::2], covariance=wanted[::2])
    between, wanted = np.asarray(samples.covariance_at(times[1::2])), wanted[1::2]
    sigmas = np.sqrt(np.diagonal(wanted, axis1=1, axis2=2))
    assert abs((between - wanted) / sigmas[:, None] / sigmas[..., None]).max() < 1e-3
    for part in (slice(3), slice(3, 6)):
        assert error_of(between[:, part, part], wanted[:, part, part]) < 1e-3
    assert error_of(between, wanted) < 0.2


def test_an_oem_keeps_every_digit_and_a_peer_reads_them(kepler, tmp_path):
    samples, path = kepler[0], tmp_path / "a.oem"
    io.write_oem(path, samples)
    (again,) = io.read_oem(path)
    assert np.array_equal(again.covariance, samples.covariance)
    assert again.covariance_times == pytest.approx(TIMES, abs=1e-9)
    peer = oem.OrbitEphemerisMessage.open(path)
    assert np.array_equal([x.matrix for x in peer.covariances], again.covariance)
    peer.save_as(tmp_path / "a.xml", file_format="xml")
    assert error_of(io.read_oem(tmp_path / "a.xml")[0].covariance, again.covariance) < 1e-9


def test_an_oems_own_axes_and_its_faults(kepler, tmp_path):
    samples, path = kepler[0], tmp_path / "a.oem"
    io.write_oem(path, samples.with_covariance(samples.covariance_at(TIMES, "RTN")))
    text = path.read_text()
    head, *entries = text.split("\nEPOCH = ")
    entries = [entry.replace("\n", "\nCOV_REF_FRAME = RSW\n", 1) for entry in entries]
    path.write_text("\nEPOCH = ".join([head, *entries]))
    assert error_of(io.read_oem(path)[0].covariance, samples.covariance) < 1e-6
    for broken, words in (
        (text.replace("\nEPOCH = 2024-03-01T00:03", "\nEPOCH = soon"), "no date"),
        (text[:-22], "ends before COVARIANCE_STOP"),
        (text.replace("\nCOVARIANCE_STOP", " 1.0\nCOVARIANCE_STOP"), "22 numbers"),
        (re.sub(r"(\nEPOCH.*\n)", r"\1-", text, count=1), "semi-definite"),
        (text.replace("\nCOVARIANCE_STOP", "\nCOV_REF_FRAME = SPIN\nCOVARIANCE_STOP"), "SPIN"),
    ):
        path.write_text(broken)
        with pytest.warns(jo.JaxorbitWarning, match=f"left out.*{words}"):
            (found,) = io.read_oem(path)
        assert len(found.times) == 12 and len(found.covariance) == 11


def test_mistakes(kepler):
    samples = kepler[0]
    for call, words in (
        (lambda: samples.with_covariance(FIRST), r"must be \(K, 6, 6\)"),
        (lambda: samples.with_covariance([-FIRST], [0.0]), "positive semi-definite"),
        (lambda: samples.with_covariance([FIRST], [9e3], frame="RTN"), "needs a state"),
        (lambda: samples.with_covariance([FIRST], [0.0]).covariance_at(5.0), "linear_covariance"),
        (lambda: Samples(EPOCH, TIMES, samples.states).covariance_at(0.0), "has no covariance"),
    ):
        with pytest.raises(ValueError, match=words):
            call()


def test_each_side_of_a_jump_keeps_its_own(kepler, tmp_path):
    samples, path = kepler[0], tmp_path / "a.oem"
    states, covariance = np.asarray(samples.states), np.asarray(samples.covariance)
    labels = {"center": "moon", "name": "A"}
    before = Samples(EPOCH, TIMES[:6], states[:6], covariance=covariance[:6], **labels)
    after = Samples(EPOCH, TIMES[5:], states[5:] + 1e-6, covariance=2 * covariance[5:], **labels)
    io.write_oem(path, [before, after])
    head, first, second = path.read_text().split("META_START")
    rows, matrices = second.split("META_STOP\n")[1].split("COVARIANCE_START\n")
    joined = first.replace("COVARIANCE_START", f"{rows}COVARIANCE_START")
    path.write_text(f"{head}META_START" + joined.replace("COVARIANCE_STOP\n", matrices))
    for found, wanted in zip(io.read_oem(path), (before, after), strict=True):
        assert np.array_equal(found.covariance, wanted.covariance)
        assert found.covariance_times == pytest.approx(found.times, abs=1e-9)
