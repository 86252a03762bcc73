import numpy as np
import pytest
from reference import OREKIT

import jaxorbit as jo
from jaxorbit.cli import _doctor


def test_its_figures_are_those_of_orekit():
    for case, name in ((_doctor._GRAVITY, "open-a20-iss"), (_doctor._FULL, "open-f-iss")):
        np.testing.assert_array_equal(case.start, OREKIT[name]["state0"])
        np.testing.assert_allclose(case.end, OREKIT[name]["states"][-1][:3], atol=1e-9, rtol=0)
    row = OREKIT["open-a20-iss"]["stm"]["matrix"][0]
    np.testing.assert_allclose(np.ravel(_doctor._GRADIENT), row, rtol=1e-7)


@pytest.mark.slow
def test_a_sound_installation_passes_and_a_wrong_result_fails(run, monkeypatch):
    found = run("doctor --orbits 3 --json")
    assert [check["verdict"] for check in found["checks"]] == ["pass"] * 3
    assert jo.__version__ in found["versions"] and "entries" in found["cache"]
    monkeypatch.setattr(_doctor, "_FULL", _doctor._FULL._replace(mass=600.0))
    run("doctor --orbits 3", 1)


def test_it_says_why_the_cache_is_of_no_use(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXORBIT_CACHE", str(tmp_path / "file"))
    assert "set JAXORBIT_CACHE to another folder" in _doctor.installation()["cache"]
