"""What users build on, written only with public names. Their own forces are in tests/forces."""

import os
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import EPOCH, LEO, central_difference

import jaxorbit as jo
from jaxorbit import atmosphere, estimation, forces, models
from jaxorbit._core.backend import machine


class Haze(atmosphere.Layered):
    base: float

    def profile(self, altitude):
        return self.base * jnp.exp((400 - altitude) / 60)


class PolarHaze(atmosphere.Atmosphere):
    def local_density(self, place):
        return 1e-12 * jnp.exp((400 - place.altitude) / 60) * (1 + jnp.sin(place.latitude) ** 2)


class Speeds(estimation.Measurements):
    scale: float = 1.0

    def predict(self, states, epochs):
        return self.scale * jnp.linalg.norm(states[..., 3:], axis=-1)


def with_air(air):
    return jo.Dynamics(forces.PointMass(), forces.Drag(area=10.0, atmosphere=air), epoch=EPOCH)


def test_an_atmosphere_of_ones_own_batches_and_differentiates():
    def drag(air):
        return with_air(air).accelerations(0.0, LEO, 100.0)[..., 1, :]

    bases = np.array([1e-12, 3e-12])
    ours = drag(atmosphere.Exponential(bases, 400.0, 60.0))
    np.testing.assert_allclose(drag(Haze(bases)), ours, rtol=1e-12)
    latitude = jo.frames.to_geodetic(jo.frames.transform(LEO[:3], "GCRF", "ITRF", EPOCH)).latitude
    np.testing.assert_allclose(drag(PolarHaze()), ours[0] * (1 + np.sin(latitude) ** 2), rtol=1e-7)
    np.testing.assert_allclose(jax.jacfwd(drag)(Haze(1e-12)).base, ours[0] / 1e-12, rtol=1e-12)


def test_an_atmosphere_is_taken_as_it_behaves_when_it_joins_the_dynamics():
    level = [1e-12]

    class Changing(atmosphere.Layered):
        def profile(self, altitude):
            return level[0] + 0 * altitude

    first = with_air(Changing())
    level[0] *= 2
    once, twice = (d.accelerations(0.0, LEO, 100.0)[1] for d in (first, with_air(Changing())))
    np.testing.assert_allclose(twice, 2 * once, rtol=1e-12)


def test_a_measurement_of_ones_own_is_fitted():
    times = np.linspace(0, 3000, 12)
    truth = jo.kepler.propagate(LEO, times)
    sets = [
        Speeds(times, 2 * np.linalg.norm(truth[:, 3:], axis=1), 1e-6, scale=2.0),
        estimation.Positions(times[:1], truth[:1, :3]),
        estimation.Positions(times[5:6], truth[5:6, :3], 1.0),
    ]
    fit = estimation.fit(jo.Dynamics(forces.PointMass()), LEO + [1, 0, 0, 0, 1e-3, 0], sets)
    assert fit.ok and abs(fit.residuals[0]).max() < 1e-8
    np.testing.assert_allclose(fit.state, LEO, atol=1e-4)


def test_any_parameter_is_replaced_by_name_and_checked():
    burns = [forces.Thrust(force=1.0, isp=300.0, start=t, duration=10.0) for t in (0.0, 50.0)]
    dynamics = with_air(Haze(1e-12)).with_forces(*burns)
    changed = models.replace(dynamics, {"Thrust[1].start": 70.0}, cd=2.4, base=2e-12)
    before, after = models.parameters(dynamics), models.parameters(changed)
    differing = {name: after[name] for name in before if np.any(before[name] != after[name])}
    assert differing == {"Thrust[1].start": 70, "Drag.cd": 2.4, "Drag.atmosphere.base": 2e-12}
    assert jax.tree.structure(changed) == jax.tree.structure(dynamics)
    for name, words in (("cd", "cd must be"), ("start", "could be"), ("lift", "it has")):
        with pytest.raises(ValueError, match=words):
            models.replace(dynamics, {name: -1.0})

    def pull(cd):
        return models.replace(with_air(Haze(1e-12)), cd=cd).accelerations(0.0, LEO, 100.0)[1]

    np.testing.assert_allclose(jax.jacfwd(pull)(2.2), central_difference(pull, 2.2, 0.1), rtol=1e-9)


def test_models_and_results_print_in_a_few_lines():
    dynamics = jo.Dynamics(forces.Gravity(8), forces.Drag(area=np.ones(99)), epoch=EPOCH)
    text = repr(dynamics)
    assert len(text) < 400 and "degree=8" in text and "area=float[99]" in text and EPOCH in text
    arcs = jo.lambert.solve([7000.0, 0, 0], [[0, 8000.0, 0], [-8000.0, 0, 0]], duration=2000.0)
    assert "status=1 OK + 1 PLANE_UNDEFINED" in repr(arcs)
    assert pickle.loads(pickle.dumps(arcs)).ok.tolist() == [True, False]
    for thing in (jo.gravity.load(), atmosphere.NRLMSISE00(), jo.maneuvers.hohmann(7e3, 4e4)):
        assert repr(thing).count("\n") < 20 and len(repr(thing)) < 1200


def test_two_spellings_of_one_parameter_are_refused():
    with pytest.raises(TypeError, match="the same parameter"):
        jo.lambert.solve([7000.0, 0, 0], [0, 8000.0, 0], tof=1.0, duration=1.0)


@pytest.mark.parametrize(
    "files",
    [
        {"job/cpu.max": "50000 100000", "job/memory.max": "4096", "cpu.max": "max 100000"},
        {
            "cpu/cpu.cfs_quota_us": "100000",
            "cpu/cpu.cfs_period_us": "100000",
            "memory/memory.limit_in_bytes": "4096",
        },
    ],
)
def test_a_containers_limits_and_the_thread_setting(files, tmp_path, monkeypatch):
    for name, text in (files | {"membership": "0::/job/step\n"}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)  # as on macOS and Windows
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert machine._available_cores.__wrapped__() == 1
    assert machine.host_memory.__wrapped__() == 4096
    monkeypatch.setenv("JAXORBIT_THREADS", "5")
    jo.config.set_threads(3)
    chosen = jo.config.threads()
    jo.config.set_threads(None)
    assert (chosen, jo.config.threads()) == (3, 5)
