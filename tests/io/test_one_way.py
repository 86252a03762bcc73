"""Every reader treats units, remarks, centres, fillers and foreign formats alike."""

import os
import stat
from pathlib import Path

import numpy as np
import pytest
from reference import EPOCH, LEO

import jaxorbit as jo
from jaxorbit import io

pytestmark = pytest.mark.filterwarnings("error::jaxorbit.JaxorbitWarning")
FILES = Path(__file__).parent / "files"
SITES = FILES / "sites.csv"
NOON, LATER = "2024-03-14T12:00:00", "2024-03-14T12:00:30"
RANGES = f"epoch,station,range\n{NOON},Hill,1520.25\n{LATER},Hill,1350.75\n"
ANGLES = f"epoch,station,ra,dec\n{NOON},Hill,10.5,-7.0\n{LATER},Hill,10.75,-7.0\n"


def tdm(metadata="", data=f"RANGE = {NOON} 1520.25"):
    return (
        "CCSDS_TDM_VERS = 2.0\nMETA_START\nTIME_SYSTEM = UTC\nPARTICIPANT_1 = Hill\n"
        f"PARTICIPANT_2 = SAT\nPATH = 1,2,1\n{metadata}\nMETA_STOP\nDATA_START\n{data}\nDATA_STOP\n"
    )


def stars(metadata):
    return tdm(f"ANGLE_TYPE = RADEC\n{metadata}", f"ANGLE_1 = {NOON} 160\nANGLE_2 = {NOON} -7")


@pytest.fixture
def tracking(saved):
    return lambda text, **options: io.read_tracking(saved(text), SITES, **options)[0]


def test_remarks_count_in_every_table(saved, tracking):
    hill = io.read_stations(saved("# units: rad, m\nname,lat,lon,alt\nHill,0.84,0.19,600\n"))[
        "Hill"
    ]
    assert (hill.latitude, hill.longitude, hill.altitude) == pytest.approx((0.84, 0.19, 0.6))
    assert np.degrees(tracking(f"# units: hours, deg\n{ANGLES}").values[0]) == pytest.approx(
        [157.5, -7]
    )
    ranges = tracking(f"# link: one-way\n# tag: transmit\n# units: m\n{RANGES}")
    assert (ranges.link, ranges.tag, ranges.values[0]) == ("one-way", "transmit", 1.52025)


@pytest.mark.parametrize(("unit", "degrees"), [("″", 1 / 3600), ("′", 1 / 60), ("°", 1)])
def test_a_sign_is_a_unit(tracking, unit, degrees):
    found = tracking(f"epoch,station,ra,dec,sigma_ra [{unit}]\n{NOON},Hill,160,-7,1.5\n")
    np.testing.assert_allclose(np.degrees(found.sigma[..., 0]), 1.5 * degrees)


def test_angles_are_astrometric_only_if_that_is_said(tracking):
    assert (
        not tracking(ANGLES).astrometric and tracking(f"# astrometric: yes\n{ANGLES}").astrometric
    )
    for text in (ANGLES, stars("REFERENCE_FRAME = ICRF")):
        assert tracking(text, astrometric=True).astrometric


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"# center: mars\nepoch,x,y,z\n{NOON},7000,0,0\n", "about mars"),
        (f"# units: furlongs\n{RANGES}", "furlongs"),
        (RANGES.replace("1520.25", "1520250").replace("1350.75", "1350750"), "look like metres"),
        (tdm(data=f"RANGE = {NOON} -9999"), "must be positive"),
        (tdm(data=f"RANGE = {NOON} 99999.99"), "filler"),
        (tdm("RANGE_UNIT = s"), "write RANGE_UNITS"),
        (tdm("RANGE_UNITS = RU"), "convert the ranges"),
    ],
)
def test_refusals(tracking, text, message):
    with pytest.raises(io.FormatError, match=message):
        tracking(text)


def test_a_unit_anywhere_in_a_tdm_is_honoured(tracking):
    corrected = tracking(tdm("CORRECTION_RANGE = -148.0 [m]\nCORRECTIONS_APPLIED = NO"))
    assert corrected.values == pytest.approx([1520.102])
    assert tracking(tdm(data=f"RANGE = {NOON} 1520250 [m]")).values == pytest.approx([1520.25])


def test_a_tdms_name_for_a_frame(tracking):
    theirs, ours = (tracking(stars(f"REFERENCE_FRAME = {x}")).values for x in ("TOD_EARTH", "TOD"))
    np.testing.assert_array_equal(theirs, ours)


@pytest.mark.parametrize(
    "line",
    [
        "CORRECTION_ABERRATION_DIURNAL = 0.0001",
        "CORRECTION_RECEIVE = 3.0",
        "DATA_QUALITY = DEGRADED",
        "SPIN_RATE = 3",
    ],
)
def test_what_a_tdm_says_and_we_do_not_apply_is_named(tracking, line):
    with pytest.warns(jo.JaxorbitWarning, match=line.split()[0]):
        tracking(stars(f"REFERENCE_FRAME = ICRF\n{line}\nCORRECTIONS_APPLIED = NO"))


def test_weather_from_a_file_of_its_own(saved):
    weather = saved(tdm(data=f"PRESSURE = {NOON} 930.0"), "weather")
    (ranges,) = io.read_tracking([saved(tdm()), weather], SITES)
    assert ranges.troposphere.pressure == pytest.approx([93000])


def test_motion_after_an_earthquake(saved):
    terms = [("ALOG_E", -0.16), ("TLOG_E", 4.0), ("AEXP_N", -0.1), ("TEXP_N", 3.0)]
    rows = (
        f"     1 {kind} 7999  A ---- 21:001:00000 m    2 {x: .14e} 1.00000e-03\n"
        for kind, x in terms
    )
    quake = saved(f"%=SNX 2.02\n+SOLUTION/ESTIMATE\n{''.join(rows)}-SOLUTION/ESTIMATE\n%ENDSNX\n")
    before, after = (
        io.read_stations(FILES / "moved.snx", *more, epoch="2022-01-01T06:00")["7999"].position
        for more in ([], [quake])
    )
    # The station is on the equator at longitude 0, and it is a year later.
    east, north = -0.16 * np.log(1 + 1 / 4), -0.1 * (1 - np.exp(-1 / 3))
    np.testing.assert_allclose(
        1e3 * (after - before), [0, east, north], atol=5e-5
    )  # kept to 0.1 mm


def test_a_clock_padded_with_spaces():
    assert jo.Epoch("14 Mar 2024 10: 3: 7.5") == "2024-03-14T10:03:07.5"


FOREIGN = {
    "RINEX": f"{'     3.04           N: GNSS NAV DATA':60}RINEX VERSION / TYPE\n",
    "IIRV": "030000000010GIIRV MANY\n1111640601001234000000000000\n",
    "public summary": '[{"CDM_ID": "1", "SAT_1_ID": "1", "SAT_2_ID": "2"}]',
}
READERS = [getattr(io, name) for name in io.__all__ if name.startswith("read_")]


@pytest.mark.parametrize("name", FOREIGN)
def test_every_reader_refuses_a_known_format_by_its_name(saved, name):
    for reader in READERS:
        with pytest.raises(io.FormatError, match=name):
            reader(saved(FOREIGN[name]))


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_a_writer_keeps_links_and_the_mode(tmp_path, saved):
    target, link, twin = saved("old"), tmp_path / "link", tmp_path / "twin"
    target.chmod(0o600)
    link.symlink_to(target)
    opm = io.Opm("A", "1", "earth", "GCRF", jo.Epoch(EPOCH), LEO)
    io.write_opm(link, opm)
    assert link.is_symlink() and io.read_opm(target).name == "A"
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
    twin.hardlink_to(target)
    io.write_opm(target, opm._replace(name="B"))
    assert io.read_opm(twin).name == "B"


def test_an_npz_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxorbit.io._ephemeris.flights.MAX_BYTES", 2**20)
    np.savez_compressed(tmp_path / "big.npz", states=np.zeros((30, 1000, 6)))
    with pytest.raises(io.FormatError, match="unpacks to 1.44 MB"):
        io.read_states(tmp_path / "big.npz")


def test_mean_states_are_named_when_they_are_read(tmp_path):
    times = np.arange(0, 601.0, 60)
    mean = jo.ephemeris.Samples(EPOCH, times, jo.kepler.propagate(LEO, times), mean=True)
    io.write_oem(tmp_path / "a.oem", mean)
    with pytest.warns(jo.JaxorbitWarning, match="mean states"):
        io.write_states(tmp_path / "a.csv", io.read_states(tmp_path / "a.oem"))
    with pytest.warns(jo.JaxorbitWarning, match="mean states"):
        assert io.read_states(tmp_path / "a.csv").properties["mean"].tolist() == [1]


def test_rows_of_one_name_in_two_places_are_refused(saved):
    rows = [f"A,{date},{x},0,0,0,7.5,0" for date in (NOON, LATER) for x in (7000, -7000)]
    with pytest.raises(io.FormatError, match="two places at one time"):
        io.read_ephemerides(saved("\n".join(["name,epoch,x,y,z,vx,vy,vz", *rows])))
