"""``convert`` writes every format that ``io`` does."""

from pathlib import Path

import numpy as np
import pytest

import jaxorbit as jo
from jaxorbit import io

RELEASED = Path(__file__).parents[1] / "released/afd66d3"
FILES = Path(__file__).parents[1] / "io/files"


@pytest.mark.parametrize("suffix", ["opm", "oem"])
def test_states_get_a_file_each(run, suffix):
    assert run(f"convert catalog.csv -o x.{suffix} --json")["output"] == f"x_<id>.{suffix}"
    given, back = io.read_states("catalog.csv"), io.read_states(f"x_2.{suffix}")
    assert back.names.tolist() == ["LOW"] and back.epoch[0] == given.epoch[1]
    np.testing.assert_allclose(back.states[0], given.states[1], atol=1e-9)


@pytest.mark.parametrize("suffix", ["omm", "kvn", "xml", "json"])
def test_element_sets(run, suffix):
    run(f"convert stations.tle -o x.{suffix}")
    assert io.read_elements(f"x.{suffix}").e == io.read_elements("stations.tle").e


def test_an_ephemeris_stays_whole(run):
    run(f"convert {RELEASED / 'flight.csv'} -o x.oem --frame EME2000")
    assert not run.told
    for given, back in zip(
        *map(io.read_ephemerides, [RELEASED / "flight.csv", "x.oem"]), strict=True
    ):
        np.testing.assert_allclose(back.states, given.in_frame("EME2000").states, atol=1e-8)
    assert run("convert x.oem -o x.czml --json")["objects"] == 1
    run(f"convert {RELEASED / 'flight.csv'} -o x.opm")
    assert "only each object's first state" in run.told


def test_messages_stay_whole(run):
    run(f"convert {FILES / 'covariance_m2.opm'} -o x.opm --frame ECLIPTIC")
    given, back = io.read_opm(FILES / "covariance_m2.opm"), io.read_opm("x.opm")
    np.testing.assert_equal(back[6:], given[6:])
    np.testing.assert_allclose(
        jo.frames.transform(back.state, "ECLIPTIC", given.frame), given.state, atol=1e-9
    )
    run(f"convert {RELEASED / 'message.cdm'} -o x.cdm")
    assert io.read_cdm("x.cdm")[3:6] == io.read_cdm(RELEASED / "message.cdm")[3:6]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("convert catalog.csv -o x.omm", "fit-tle"),
        ("convert catalog.csv -o x.czml", "single states"),
        ("convert catalog.csv -o x.sp3", "must end in"),
        ("convert --state 7000,0,0,0,7.5,0 -o x.opm", "pass --epoch"),
        ("propagate stations.tle --duration 1e9y --step 1e8y", "--duration is 1e9y, over"),
        ("screen stations.tle --duration 1e9y", "--duration is 1e9y, over"),
        ("propagate --count 1000000000000", "--count = 1,000,000,000,000 would need"),
        ("doctor --orbits 1000000000000", "--orbits = 1,000,000,000,000 would need"),
    ],
)
def test_refusals(run, line, message):
    assert message in " ".join(run(line, code=1).split())
