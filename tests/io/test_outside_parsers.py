"""What we write is accepted by parsers that we did not write."""

import json

import czml3
import numpy as np
import oem
import pytest
from ccsds_ndm.ndm_io import NdmIo
from reference import EPOCH, ISS_TLE, LEO

import jaxorbit as jo
from jaxorbit import io

TIMES = np.arange(0, 601.0, 60)
STATES = np.array(jo.kepler.propagate(LEO, TIMES))
COVARIANCE = np.diag([1e-2, 2e-2, 3e-2, 1e-8, 2e-8, 3e-8])


@pytest.mark.parametrize("mean", [False, True])
def test_an_oem(tmp_path, mean):
    io.write_oem(path := tmp_path / "a.oem", jo.ephemeris.Samples(EPOCH, TIMES, STATES, mean=mean))
    theirs = oem.OrbitEphemerisMessage.open(path).states
    np.testing.assert_allclose([state.vector for state in theirs], STATES, atol=1e-9)
    (segment,) = NdmIo().from_path(path).body.segment
    assert segment.data.state_vector[-1].x.value == pytest.approx(STATES[-1, 0])


def test_czml(tmp_path):
    io.write_czml(tmp_path / "a.czml", jo.ephemeris.Samples(EPOCH, TIMES, STATES, name="A"))
    packets = [czml3.Packet(**x) for x in json.loads((tmp_path / "a.czml").read_text())]
    assert [packet.name for packet in czml3.Document(packets=packets).packets][1:] == ["A"]


def test_an_opm(tmp_path):
    opm = io.Opm(
        "A", "2024-001A", "earth", "GCRF", jo.Epoch(EPOCH), LEO, 9.0, covariance=COVARIANCE
    )
    io.write_opm(tmp_path / "a.opm", opm)
    data = NdmIo().from_path(tmp_path / "a.opm").body.segment.data
    assert (data.state_vector.z_dot.value, data.covariance_matrix.cy_y.value) == (LEO[5], 2e-2)


@pytest.mark.parametrize("suffix", [".kvn", ".xml"])
def test_an_omm(tmp_path, suffix):
    io.write_omm(path := (tmp_path / "a").with_suffix(suffix), sets := io.parse_elements(ISS_TLE))
    assert NdmIo().from_path(path).body.segment.data.mean_elements.eccentricity == sets.e[0]


def test_a_cdm(tmp_path):
    first = io.CdmObject(LEO, COVARIANCE, "A", "1", {"MASS": "260 [kg]"}, ("ours",))
    second = io.CdmObject(np.append(LEO[:3] + 0.1, LEO[:2:-1]), COVARIANCE, "B", "2")
    io.write_cdm(tmp_path / "a.cdm", io.Cdm(jo.Epoch(EPOCH), first, second, 0.01, 1e-4))
    body = NdmIo().from_path(tmp_path / "a.cdm").body
    assert body.relative_metadata_data.collision_probability == 1e-4
    found = [part.data.state_vector.x.value for part in body.segment]
    assert found == pytest.approx([LEO[0], LEO[0] + 0.1], rel=1e-15)
