import numpy as np
import oem
import pytest
from reference import EPOCH, LEO, distance, real_file

import jaxorbit as jo
from jaxorbit import io


def test_the_oem_package_reads_what_we_write_and_we_read_its_xml(tmp_path):
    times = np.arange(0, 600.0, 60)
    states = np.array(jo.kepler.propagate(LEO, times))
    states[-1] = np.nan
    io.write_oem(
        tmp_path / "a.oem",
        jo.ephemeris.Samples(EPOCH, times, states, frame="EME2000", name="A\nMETA_STOP"),
        scale="TT",
    )
    theirs = oem.OrbitEphemerisMessage.open(tmp_path / "a.oem")
    np.testing.assert_allclose([state.vector for state in theirs.states], states[:-1], atol=1e-9)
    assert theirs.states[0].epoch.utc.isot.startswith(EPOCH)
    theirs.save_as(tmp_path / "a.xml", file_format="xml")
    for name in ("a.oem", "a.xml"):
        (back,) = io.read_oem(tmp_path / name)
        assert (back.name, back.frame) == ("A META_STOP", "EME2000") and abs(
            back.epoch - jo.Epoch(EPOCH)
        ) < 1e-6
        np.testing.assert_allclose(back.states, states[:-1], atol=1e-8)


def test_real_messages():
    (iss,), (mars, _, _), selene = (
        io.read_oem(real_file(name))
        for name in ("iss_2023-03-24.oem", "mars_express.oem", "selene.oem")
    )
    assert (
        iss.times[-1] == 15 * 86400
        and iss.states[0, 0] == 4482.28542
        and [len(s.times) for s in selene] == [3, 3]
    )
    assert mars.center == "mars" and mars.epoch.iso("TDB") == "2009-02-28T01:12:34.246"
    opm = io.read_opm(real_file("eutelsat_w4.opm"))
    assert (opm.frame, opm.mass, opm.cd, opm.maneuvers[1].frame, opm.maneuvers[0].dv[0]) == (
        "TOD",
        1913,
        2.3,
        "RTN",
        -0.023257,
    )
    assert jo.elements.from_state(opm.state).a == pytest.approx(41399.5123, abs=1e-3)
    with pytest.warns(UserWarning, match="maneuvers are not applied"):
        start = io.read_states(real_file("eutelsat_w4.opm"))
    assert distance(jo.frames.transform(start.states, "GCRF", "TOD", start.epoch), opm.state) < 1e-8


def test_real_sp3_files_honour_time_systems_and_units():
    gnss = io.read_sp3(real_file("ESA0OPSRAP_20232390000_01D_15M_ORB.SP3"))
    assert len(gnss) == 54 and gnss["G13"].epoch.iso() == "2023-08-26T23:59:42.000"
    assert jo.elements.from_state(gnss["G13"].in_frame("GCRF").states[9]).a == pytest.approx(
        26560, abs=5
    )
    for file, name, start in (
        ("sentinel3a_2018-12-24.sp3", "L74", "2018-12-24T21:55:23"),
        ("ilrsa.orb.lageos2.180804.v70.sp3", "L52", "2018-07-29T00:00:00"),
    ):
        own = io.read_sp3(real_file(file))[name]
        derived = jo.ephemeris.Samples(own.epoch, own.times, own.states[:, :3])
        assert (
            own.epoch.iso(digits=0) == start and abs(derived.states - own.states)[9:-9].max() < 1e-6
        )
