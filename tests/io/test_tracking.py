"""Tracking files, stations and ocean tides; and the OPM and OMM writers."""

import re
from pathlib import Path

import numpy as np
import pytest
from reference import EPOCH, ISS_TLE, LEO, real_file
from sgp4 import omm
from sgp4.api import Satrec

import jaxorbit as jo
from jaxorbit import io

FILES = Path(__file__).parent / "files"
SITES = FILES / "sites.csv"
C = jo.constants.LIGHT_SPEED


@pytest.fixture
def edited(tmp_path):
    def edit(name, *changes):
        text = (FILES / name).read_text()
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return edit


def test_a_table():
    ranges, angles, far = io.read_tracking(FILES / "observations.csv", SITES)
    assert (ranges.station.name, ranges.link, ranges.tag) == ("Hill", "two-way", "receive")
    assert ranges.values.tolist() == [
        1520.25,
        1210.5,
        990.125,
    ] and ranges.station.altitude == pytest.approx(0.6505)
    np.testing.assert_allclose(ranges.sigma, [0.0045, 0.0045, 0.0065])
    np.testing.assert_allclose(ranges.troposphere.temperature, [285.65, 285.75, 285.85])
    np.testing.assert_allclose(angles.troposphere.pressure, [94850, 94830])
    np.testing.assert_allclose(np.degrees(angles.values), [[211.14, 21.41], [190.75, 40.25]])
    assert (
        far.times.iso().tolist() == ["2024-03-14T11:30:00.500"] and far.troposphere.pressure is None
    )
    plain = io.read_tracking(
        FILES / "observations.csv", SITES, troposphere=False, sigma={"ranges": 2.0}
    )
    assert plain[0].troposphere is None and (plain[0].sigma == 2).all()


def test_fixes_need_no_stations(tmp_path):
    (tmp_path / "gps.csv").write_text(
        "# time system: GPS\ntime,x_ecef [m],y_ecef [m],z_ecef [m]\n2024-03-01 00:00:18,7e6,0,1e3\n"
    )
    (fixes,) = io.read_tracking(tmp_path / "gps.csv")
    assert (
        fixes.frame == "ITRF"
        and fixes.values.tolist() == [[7000, 0, 1]]
        and fixes.times[0] == EPOCH
    )


def as_xml(text):
    segments = []
    for metadata, data in re.findall(
        r"(?s)META_START(.*?)META_STOP\s*DATA_START(.*?)DATA_STOP", text
    ):
        metadata = re.sub(r"(\w+) = (.*)", r"<\1>\2</\1>", metadata)
        data = re.sub(
            r"(\w+) = (\S+) (.*)", r"<observation><EPOCH>\2</EPOCH><\1>\3</\1></observation>", data
        )
        segments.append(f"<segment><metadata>{metadata}</metadata><data>{data}</data></segment>")
    return f'<tdm id="CCSDS_TDM_VERS" version="2.0"><body>{"".join(segments)}</body></tdm>'


@pytest.mark.parametrize("form", [str, as_xml])
def test_a_tdm(tmp_path, form):
    (tmp_path / "pass").write_text(form((FILES / "pass.tdm").read_text()))
    ranges, rates, angles, stars = io.read_tracking(tmp_path / "pass", SITES)
    assert ranges.values == pytest.approx([0.01 * C / 2]) and ranges.times[0] == "2024-03-14T10:00"
    assert ranges.troposphere.pressure == pytest.approx([95100])
    assert (rates.values, rates.interval) == (-5.25, 10) and rates.times[0] == "2024-03-14T09:59:55"
    np.testing.assert_allclose(np.degrees(angles.values), [[211.5, 21.0], [200.5, np.nan]])
    turned = abs(np.degrees(stars.values[0]) - [100.25, -20.5]) * 3600
    assert stars.station.name == "Coast" and (turned > 1e-3).all() and (turned < 0.03).all()
    assert io.read_tracking(tmp_path / "pass", SITES, round_trip=True)[1].values == -2.625


def test_what_a_tdm_leaves_out_is_named(edited):
    with pytest.warns(
        jo.JaxorbitWarning, match="1 ANGLE_1, 1 ANGLE_2, 1 RECEIVE_FREQ are left out"
    ):
        found = io.read_tracking(
            edited("pass.tdm", "RADEC", "XEYN", "DOPPLER_INTEGRATED", "RECEIVE_FREQ"), SITES
        )
    assert len(found) == 2


def test_a_crd_across_midnight_with_its_sinex():
    (ranges,) = io.read_tracking(FILES / "midnight.npt", FILES / "moved.snx")
    assert ranges.times.iso().tolist() == ["2024-03-14T23:56:00.250", "2024-03-15T00:02:00.500"]
    np.testing.assert_allclose(ranges.values, np.array([0.05, 0.048]) * C / 2)
    np.testing.assert_allclose(ranges.troposphere.pressure, [95060.25, 95420.5])
    assert (ranges.tag, ranges.offset, ranges.troposphere.wavelength) == (
        "transmit",
        pytest.approx(251e-6),
        532e-9,
    )
    np.testing.assert_allclose(ranges.station.position, [6378.141, -0.1, 0], atol=1e-9)
    assert ranges.station.velocity[2] * 365.25 * 86400 == pytest.approx(50e-6)
    early = io.read_stations(FILES / "moved.snx", epoch="2015-01-01")["7999"]
    assert early.velocity is None and early.position[0] == pytest.approx(6378.140, abs=1e-9)


def test_a_crd_says_what_has_been_applied(edited):
    (ranges,) = io.read_tracking(
        edited("midnight.npt", "0 0 0 0 1 0 2", "0 1 1 0 1 0 2"), FILES / "moved.snx", offset=1e-3
    )
    assert ranges.troposphere is None and ranges.offset == 0
    with pytest.warns(jo.JaxorbitWarning, match="7999 has no eccentricity"):
        io.read_tracking(FILES / "midnight.npt", edited("moved.snx", "ECCENTRICITY", "OTHER"))
    with pytest.warns(jo.JaxorbitWarning, match="reflectors of jason3"):
        io.read_tracking(edited("midnight.npt", "lageos1", "jason3"), FILES / "moved.snx")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("observations.csv", "11:30:00.5,Coast", "11:30:00.5,", "line 5: the station is empty"),
        ("observations.csv", "40.25", "140.25", "line 4: elevation must be within 90"),
        ("observations.csv", "1210.5", "-9999", "line 3: the range must be positive"),
        ("observations.csv", "temperature [C]", "temperature", "line 2: .*no weather has this"),
        ("observations.csv", "range [km]", "range [ft]", "unknown unit 'ft'"),
        ("observations.csv", "epoch,", ",", "need their dates"),
        ("pass.tdm", "-20.5\nDATA_STOP", "-20", "cut short"),
        ("pass.tdm", "-5.25", "fast", "line 20: DOPPLER_INTEGRATED is 'fast'"),
        ("midnight.npt", "H8\n", "", "cut short"),
        ("midnight.npt", "1 0 2 0", "1 0 1 0", "line 4: only two-way"),
        ("midnight.npt", "950.00 280.00", "950.00 28.00", "line 6: the temperature comes to 28 K"),
        ("midnight.npt", "C0 0 532.000 std", "C0 0 532.000 other", "wavelength of 'std'"),
    ],
)
def test_faults_name_their_line(edited, name, old, new, message):
    with pytest.raises(io.FormatError, match=message):
        io.read_tracking(edited(name, old, new), [SITES, FILES / "moved.snx"])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("observations.csv", "30:00.5,Coast", "30:00.5,Dale", "line 5: .*'Dale' is unknown"),
        ("pass.tdm", "RANGE_UNITS = s", "RANGE_UNITS = RU", "convert the ranges"),
        ("pass.tdm", "CORRECTIONS_APPLIED = NO\n", "", "must be YES or NO"),
        ("pass.tdm", "= Coast", "= Dale", "neither is among the stations"),
        ("pass.tdm", "INTEGRATION_REF = END\n", "", "INTEGRATION_REF is missing"),
        ("pass.tdm", "TAI", "SCLK", "time scale 'SCLK'"),
    ],
)
def test_a_part_that_cannot_be_used_does_not_hide_the_rest(edited, name, old, new, message):
    whole = io.read_tracking(FILES / name, SITES)
    with pytest.warns(jo.JaxorbitWarning, match=message):
        assert 0 < len(io.read_tracking(edited(name, old, new), SITES)) < len(whole)


def test_bad_rows_are_skipped_and_targets_chosen(edited):
    with pytest.warns(jo.JaxorbitWarning, match="Skipped .*line 3"):
        ranges, *_ = io.read_tracking(
            edited("observations.csv", "1210.5", "x"), SITES, skip_bad=True
        )
    assert len(ranges.times) == 2
    both = [FILES / "pass.tdm", FILES / "midnight.npt"], [SITES, FILES / "moved.snx"]
    with pytest.raises(ValueError, match=r"several objects \(SAT, lageos1\)"):
        io.read_tracking(*both)
    assert len(io.read_tracking(*both, target="LAGEOS-1")) == 1


def test_real_stations_are_where_orekits_settings_put_them():
    names = "SLRF2014_POS+VEL_2030.0_200428.snx", "ecc_une.snx"
    stations = io.read_stations(
        *(real_file(f"tracking/lageos2/{x}") for x in names), epoch="2016-02-14"
    )
    rounded = jo.frames.from_geodetic(*np.radians([-29.046495, 115.346744]), 0.245088)
    assert len(stations) > 150 and np.linalg.norm(stations["7090"].position - rounded) < 1.5e-3


def test_ocean_tides_with_a_wrong_or_missing_unit(edited):
    last = "245.655 N2    5   5"
    mislabelled = edited(
        "drawn_waves.dat", "10^-11", "10^-12", last, f"255.555 M2 2 2 -39 47 9 5\n{last}"
    )
    with pytest.raises(io.FormatError, match="1e-12 for 1e-11"):
        io.read_ocean_tides(mislabelled)
    assert io.read_ocean_tides(mislabelled, unit=1e-11, degree=3).degree == 3
    with pytest.raises(io.FormatError, match="names no unit"):
        io.read_ocean_tides(edited("drawn_waves.dat", "unit", "size"))


def test_an_opm_comes_back_whole(tmp_path):
    root = np.random.default_rng(0).normal(size=(6, 6)) * 1e-3
    burn = io.Maneuver(jo.Epoch(EPOCH) + 60.0, 10.0, -0.5, "RTN", np.array([0.0, 1e-3, 0.0]))
    opm = io.Opm(
        "A\nB",
        "2024-001A",
        "earth",
        "ITRF",
        jo.Epoch(EPOCH),
        LEO,
        100.0,
        2.0,
        2.2,
        3.0,
        1.3,
        root @ root.T,
        "RTN",
        (burn,),
    )
    io.write_opm(tmp_path / "a.opm", opm, scale="TAI")
    np.testing.assert_equal(io.read_opm(tmp_path / "a.opm"), opm._replace(name="A B"))
    with pytest.raises(ValueError, match="state must be finite"):
        io.write_opm(tmp_path / "a.opm", opm._replace(state=np.nan * LEO))
    assert io.read_opm(tmp_path / "a.opm").mass == 100


@pytest.mark.parametrize("suffix", [".json", ".csv", ".xml", ".kvn"])
def test_an_omm_comes_back_whole(tmp_path, suffix):
    text = ISS_TLE.replace("00000-0", "00000+0").replace("9991", "9990")
    catalog = io.parse_elements(text + text.replace("ISS (ZARYA)", '=A<B> & "C", D'))
    path = (tmp_path / "sets").with_suffix(suffix)
    io.write_omm(path, catalog)
    back = io.read_elements(path)
    assert io.format_tle(back) == io.format_tle(catalog)
    if suffix in (".csv", ".xml"):
        theirs, lines = Satrec(), Satrec.twoline2rv(*ISS_TLE.splitlines()[1:])
        with open(path) as file:
            omm.initialize(
                theirs, next((omm.parse_csv if suffix == ".csv" else omm.parse_xml)(file))
            )
        np.testing.assert_allclose(
            theirs.sgp4_tsince(100.0)[1], lines.sgp4_tsince(100.0)[1], atol=1e-6
        )
