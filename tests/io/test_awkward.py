"""Files whose meaning hangs on a label, a keyword or a remark. Those in files/ are made up."""

import bz2
import gzip
import lzma
import tracemalloc
from pathlib import Path

import ncompress
import numpy as np
import pytest
from reference import ISS_TLE, distance, real_file
from scipy.interpolate import BarycentricInterpolator

import jaxorbit as jo
from jaxorbit import io

pytestmark = pytest.mark.filterwarnings("error::jaxorbit.exceptions.JaxorbitWarning")
FILES = Path(__file__).parent / "files"
NOON = jo.Epoch("2024-03-01T12:00:00")
STATE = [7000, 0, 0, 0, 6.5, 3.8]
ROW, HEADER = "7000,0,0,0,6.5,3.8", "x,y,z,vx,vy,vz"
TIMES = np.arange(8) * 60.0


def edited(name, *pairs):
    text = (FILES / name).read_text()
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def close(found, expected, atol=1e-6):
    np.testing.assert_allclose(found, expected, atol=atol, rtol=0)


def in_frame(orbits, frame):
    return jo.frames.transform(orbits.states, "GCRF", frame, orbits.epoch)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("time_column.csv", ["12:00:00.000", "12:01:00.000"]),
        ("scale_label.csv", ["11:58:50.815"]),
        ("center_and_scale_columns.csv", ["11:58:50.815"]),
        ("useable.oem", ["12:02:00.000"]),
        ("gmat.txt", ["12:00:00.000"]),
        ("stk_elements.csv", ["12:00:00.000"]),
        ("stopped_orbit.csv", ["12:00:00.000"]),
    ],
)
def test_dates_of_the_fields_tools(name, expected):
    assert [date[11:] for date in io.read_states(FILES / name).epoch.iso()] == expected


def test_states_of_the_fields_tools():
    def read(name):
        return io.read_states(FILES / name)

    close(read("units_row.csv").states, [STATE])
    close(in_frame(read("gmat.txt"), "EME2000"), [STATE], 1e-9)
    assert read("center_and_scale_columns.csv").center == "mars"
    hashed = read("hash_header.txt")
    close([*hashed.states[0], *hashed.properties["mass"]], [5000, 4000, 2800, -4.5, 5.9, -0.4, 12])
    for name in ("stk_elements.csv", "mean_motion_column.csv"):
        orbit = jo.elements.from_state(read(name).states[0])
        close([orbit.a, np.degrees(orbit.argp), np.degrees(orbit.nu)], [7000, 40, 50])
    both = read("several_opms.xml")
    close(both.states[:, :2], [[7000, 0], [0, 8000]])
    close(both.properties["mass"], [260, np.nan])
    assert read("useable.oem").states[0, 0] == 6941.511770


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("jd", "2460371.0"),
        ("MJD (UTC)", "60370.5"),
        ("epoch [mjd tai]", repr(60370.5 + 37 / 86400)),
        ("timestamp [unix]", "1709294400"),
        ("date,time", "2024-03-01,12:00:00"),
        ("year,month,day,hour,minute,second", "2024,3,1,12,0,0"),
        ("epoch (dd/mm/yyyy)", "01/03/2024 12:00"),
        ("Time (GPSG)", "1 Mar 2024 12:00:18.000"),
        ("Sat.A1ModJulian", repr(30371.0 + 37.0343817 / 86400)),
        ("epoch,time_system", "2024-03-01T12:01:09.184,TT"),
        ("epoch", "2024-061T12:00:37 TAI"),
        ("epoch,time [s]", "2024-03-01T12:00:00Z,600"),
        ("# epoch: 2024-03-01T11:00:00\nt [min]", "60"),
        ("# time system = TAI\nepoch", "2024-03-01T12:00:37"),
    ],
)
def test_every_way_to_give_a_date(saved, header, cells):
    assert abs(io.read_states(saved(f"{header},{HEADER}\n{cells},{ROW}\n")).epoch[0] - NOON) < 1e-5


@pytest.mark.parametrize(
    "text",
    [
        f"# frame: ECEF\nepoch,{HEADER}\n2024-03-01T12:00,{ROW}\n",
        f"epoch,x_ecef,y_ecef,z_ecef,vx_ecef,vy_ecef,vz_ecef\n2024-03-01T12:00,{ROW}\n",
        f"epoch,x [km ITRF],y,z,vx,vy,vz\n% 2024-03-01T11:00,1,1,1,1,1,1\n2024-03-01T12:00,{ROW}\n",
        f"epoch,units,frame,{HEADER}\n2024-03-01T12:00,m,ITRF-93,7e6,0,0,0,6500,3800\n",
        f"# REF_FRAME = ITRF, units: m, m/s\n# epoch {HEADER.replace(',', ' ')}\n"
        "2024-03-01 12:00:00 7e6 0 0 0 6500 3800\n",
        "    Time (UTCG)      Fixed x (m)   y (m)  z (m)  vx (m/sec)  vy (m/sec)  vz (m/sec)\n"
        "-----------------    ------   ------\n1 Mar 2024 12:00:00.000    7e6 0 0 0 6500 3800\n",
    ],
)
def test_every_way_to_give_a_frame_and_units(saved, text):
    close(in_frame(io.read_states(saved(text)), "ITRF"), [STATE])


def test_free_text_is_a_hint_that_is_told_and_must_fit_the_numbers(saved):
    with pytest.warns(jo.JaxorbitWarning, match="line 1: this remark is taken to give"):
        text = f"Mars-centred states in metres\n{HEADER}\n7e6,0,0,0,2000,1400\n"
        found = io.read_states(saved(text))
    assert found.center == "mars" and found.states[0, 4] == 2
    title = "Converted from TEME, errors in metres, by the GPS team"
    close(io.read_states(saved(f"{title}\n{HEADER},note\n{ROW},x\n")).states, [STATE])


def test_a_column_settles_its_own_order_of_day_and_month(saved):
    rows = f"03/01/2024 12:00,{ROW}\n" * 3000 + f"03/13/2024 12:00,{ROW}\n"
    assert io.read_states(saved(f"epoch,{HEADER}\n{rows}")).epoch[0] == NOON
    weather = io.read_space_weather(FILES / "dotted_dates.csv")
    assert (weather.first_day, weather.last_day) == (60310, 60323)


def test_what_numpy_saves_is_read(tmp_path):
    states = np.random.default_rng(0).normal(STATE, 0.1, (5, 6))
    for delimiter in (" ", ",", "\t"):
        header = "A title\n" + HEADER.replace(",", delimiter)
        np.savetxt(tmp_path / "a", states, delimiter=delimiter, header=header, footer="the end")
        np.testing.assert_array_equal(io.read_states(tmp_path / "a").states, states)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"epoch [CET],{HEADER}\n2024-03-01,{ROW}\n", "line 1: the label 'CET'"),
        (f"{HEADER},frame\n{ROW},GCRF\n{ROW},ECI\n", "line 3: .*could be GCRF"),
        (f"{HEADER},center\n{ROW},earth\n{ROW},moon\n", "line 3: its centre"),
        (f"{HEADER},center,frame\n{ROW},moon,ITRF\n", "turns with the Earth"),
        (f"{HEADER},mu\n{ROW},4902.8\n", "mu is not that of earth"),
        (f"{HEADER}\n-9999,-9999,-9999,0,1,0\n", "filler"),
        (f"{HEADER},cd\n{ROW},999\n", "cd is a filler"),
        (f"# frame: TEME\n{HEADER}\n{ROW}\n# frame: ITRF\n{ROW}\n", "line 4: .*both TEME and ITRF"),
        (f"# {HEADER}\n{ROW}\n# y,x,z,vx,vy,vz\n{ROW}\n", "line 3: the columns change"),
        ("x y z vx vy vz mass\n7000 0 0 6.5 3.8 12\n", "line 2: .*which is empty"),
        (f"{HEADER}\n" + f"{ROW}\n" * 30000 + "\n7000,0,0,0,6_5,1\n", "line 30003: vy is '6_5'"),
        (edited("gmat.txt", "EarthMJ2000Eq", "MyAxes"), "'MyAxes' is not supported"),
        (edited("thousands_first.csv"), "thousands or decimals"),
        (edited("cut_short.oem"), "cut short: the states end 1,620 s before STOP_TIME"),
        (edited("useable.oem", "= UTC", "= MET"), "time scale 'MET'"),
        (edited("useable.oem", "T12:04:00 ", "T12:00:30 "), "line 19: this state is earlier"),
        (edited("frame_epoch.opm", "MASS", "X = 1\nMASS"), "X is given twice"),
    ],
    ids=lambda value: value[:24],
)
def test_what_is_not_understood_is_refused(saved, text, words):
    with pytest.raises(io.FormatError, match=words):
        io.read_states(saved(text))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"sample_time,{HEADER}\n1,{ROW}\n", "'sample_time' is not used"),
        (f"t,{HEADER}\n60,{ROW}\n", "times but no date"),
        (f"id,{HEADER}\n1,{ROW}\n#2,{ROW}\n", "line 3: it is taken for a comment"),
    ],
)
def test_what_is_passed_over_is_named(saved, text, words):
    with pytest.warns(jo.JaxorbitWarning, match=words):
        assert len(io.read_states(saved(text)).states) == 1


def test_an_oem_is_checked_against_itself(saved):
    with pytest.warns(jo.JaxorbitWarning, match="velocities are all zero"):
        close(
            io.read_oem(FILES / "lagrange.oem")[0].at(90.0)[:3], [6967.08, 421.501, 531.158], 1e-3
        )
    (good,) = io.read_oem(FILES / "useable.oem")
    with pytest.raises(ValueError, match="useable span"):
        good.at(60.0)

    def rewritten(states):
        io.write_oem(saved(""), jo.ephemeris.Samples(NOON, TIMES, states))
        return io.read_oem(saved("", "other").with_name("file"))

    with pytest.raises(io.FormatError, match="look like metres"):
        rewritten(good.states * np.repeat([1, 1e3], 3))
    with pytest.warns(jo.JaxorbitWarning, match="do not move as the velocities say"):
        fixed = np.array(good.in_frame("ITRF").states)
        rewritten(np.hstack([fixed[:, :3], good.in_frame("TOD").states[:, 3:]]))


def test_an_oem_keeps_its_span_its_method_and_its_jumps(saved):
    row = "2024-03-01T12:03:00 6868.630784 839.037879 1057.320479 -1.455075 4.602671 5.800094\n"
    (once,) = io.read_oem(saved(edited("useable.oem", row, row + row)))
    assert len(once.times) == 8
    before, after = io.read_oem(
        saved(edited("useable.oem", row, row + row.replace("5.80", "5.81")))
    )
    assert list(before.useable) == [120, 180] and after.states[0, 5] == 5.810094
    own = jo.ephemeris.Samples(
        NOON, TIMES, once.states, interpolation="lagrange", degree=5, useable=(60, 300), frame="PEF"
    )
    io.write_oem(path := saved(""), own, scale="TCB")
    (back,) = io.read_oem(path)
    assert (back.interpolation, back.degree, back.frame) == ("lagrange", 5, "PEF")
    close([*back.useable, back.epoch - NOON], [60, 300, 0])


def test_opm_units_and_frozen_frames(saved):
    assert io.read_opm(FILES / "covariance_m2.opm").covariance[0, 0] == pytest.approx(1e-4)
    opm = io.read_opm(FILES / "frame_epoch.opm")
    assert opm.frame == "TOD" and list(opm.state) == STATE
    early = io.read_opm(
        saved(edited("frame_epoch.opm", "FRAME_EPOCH = 2024", "FRAME_EPOCH = 2010"))
    )
    close(jo.frames.transform(early.state, early.frame, "TOD", "2010-03-01T12:00"), STATE)
    with pytest.raises(io.FormatError, match="2 messages"):
        io.read_opm(FILES / "several_opms.xml")


def test_sp3_oddities():
    with pytest.warns(jo.JaxorbitWarning, match="in m/s, not dm/s"):
        track = io.read_sp3(FILES / "velocity_m_s.sp3")["L01"]
    close(track.states[0, 3:], [0, 4.690702, 5.911027])
    with pytest.warns(jo.JaxorbitWarning, match="GLO is read as UTC"):
        assert io.read_sp3(FILES / "glo.sp3")["L01"].epoch == NOON
    with pytest.warns(jo.JaxorbitWarning, match="only rough velocities"):
        io.read_sp3(FILES / "two_epochs.sp3")
    track = io.read_sp3(FILES / "minute_60.sp3")["L01"]
    assert (track.epoch + track.times[-1]).iso("GPS") == "2024-03-01T13:00:00.000"
    assert len(io.read_sp3(FILES / "compress.sp3.Z")["L01"].times) == 3


def test_stk_ephemerides(saved):
    states = np.array(jo.kepler.propagate(STATE, TIMES))
    rows = "".join(" ".join(map(str, row)) + "\n" for row in np.c_[TIMES, 1e3 * states])
    text = (
        "stk.v.11.0\n# WrittenBy a test\nBEGIN Ephemeris\nNumberOfEphemerisPoints 8\n"
        f"ScenarioEpoch 1 Mar 2024 12:00:00.000\n{{}}\n"
        f"EphemerisTimePosVel\n\n{rows}\nEND Ephemeris\n"
    )
    (track,) = io.read_ephemerides(saved(text.format("CoordinateSystem J2000"), "sat.e"))
    assert (track.name, track.frame, track.degree, track.epoch) == ("sat", "EME2000", 5, NOON)
    close(track.at(90.0), BarycentricInterpolator(TIMES[:6], states[:6])(90.0), 1e-9)
    assert io.read_ephemerides(saved(text.format("")))[0].frame == "ITRF"
    with pytest.raises(io.FormatError, match="'Fixed' of moon"):
        io.read_states(saved(text.format("CentralBody Moon")))
    with pytest.raises(io.FormatError, match="cut short"):
        io.read_states(saved(text.format("")[:-200]))


def test_horizons_vectors(saved):
    rule = "*" * 79 + "\n"
    head = (
        f"{rule}Target body name: Mars (499)     {{source: mar097}}\n"
        f"Center body name: Sun (10)       {{source: DE441}}\nCenter-site name: BODY CENTER\n{rule}"
        "Output units    : AU-D\nOutput type     : GEOMETRIC cartesian states\n"
        f"Reference frame : Ecliptic of J2000.0\n{rule}"
    )
    as_text = (
        f"JDTDB\n   X     Y     Z\n   VX    VY    VZ\n{rule}$$SOE\n"
        "2460371.000000000 = A.D. 2024-Mar-01 12:00:00.0000 TDB \n"
        " X = 1.5E+00 Y =-2.0E-01 Z = 0.0E+00\n VX= 0.0E+00 VY= 1.4E-02 VZ=-1.0E-04\n$$EOE\n"
    )
    as_csv = (
        f"  JDTDB,  Calendar Date (TDB),  X,  Y,  Z,  VX,  VY,  VZ,\n{rule}$$SOE\n"
        "2460371.000000000, A.D. 2024-Mar-01 12:00:00.0000, 1.5, -0.2, 0, 0, 0.014, -1e-4,\n$$EOE\n"
    )
    expected = np.array([1.5, -0.2, 0, 0, 0.014 / 86400, -1e-4 / 86400]) * jo.constants.AU
    in_json = '{"result": "' + (head + as_csv).replace("\n", "\\n") + '"}'
    for text in (head + as_text, head + as_csv, in_json):
        found = io.read_states(saved(text))
        assert (found.center, found.names[0], found.ids[0]) == ("sun", "Mars", "499")
        assert found.epoch.iso("TDB")[0] == "2024-03-01T12:00:00.000"
        close(in_frame(found, "ECLIPTIC"), [expected])
    for old, new in (("GEOMETRIC", "LT CORRECTED"), ("Ecliptic of J2000.0", "FK4/B1950")):
        with pytest.raises(io.FormatError, match=new):
            io.read_states(saved(head.replace(old, new) + as_text))


def test_gravity_headers(saved):
    assert io.read_gravity(FILES / "zero_tide.gfc").c[2, 0] == pytest.approx(
        -4.841652e-4, abs=5e-11
    )
    mercury = io.read_gravity(FILES / "mercury.tab")
    close([mercury.mu, mercury.radius, 1e5 * mercury.c[2, 0]], [22031.87, 2440, -2.25])
    with pytest.warns(jo.JaxorbitWarning, match="time-variable"):
        assert io.read_gravity(FILES / "icgem2.gfc").c[2, 0] == -4.841653e-4
    dated = io.read_gravity(FILES / "icgem2.gfc", epoch="2008-01-01")
    assert dated.c[2, 0] == pytest.approx(-4.841652e-4 + 8e-11, abs=1e-16)
    with pytest.raises(io.FormatError, match="product_type"):
        io.read_gravity(saved(edited("zero_tide.gfc", "gravity_field", "topography")))


def test_other_refusals_name_the_cure(saved):
    with pytest.raises(io.FormatError, match="use finals2000A"):
        io.read_earth_orientation(FILES / "finals_1980.txt")
    with pytest.raises(io.FormatError, match="--no-checksums"):
        io.read_elements(FILES / "no_checksums.tle")
    assert io.read_elements(FILES / "no_checksums.tle", checksums=False).numbers == [90001]
    with pytest.warns(jo.JaxorbitWarning, match="1 filler values, the first on 2024-01-03"):
        filled = io.read_space_weather(saved(edited("dotted_dates.csv", "153,5", "999,9")))
    np.testing.assert_array_equal(filled._rows[:, 0], 151.5 + np.arange(14))


def test_spk_files():
    moon = jo.ephemeris.state("moon", NOON, ephemeris=FILES / "ecliptic.bsp")
    close(moon[:3], [0, 352680, 152906], 1)
    with pytest.raises(ValueError, match="cut short"):
        jo.ephemeris.state("moon", NOON, ephemeris=FILES / "cut_short.bsp")


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_files_whole_and_cut_short(saved, module):
    packed = module.compress((ISS_TLE * 2000).encode())
    catalog = io.read_elements(saved(packed))
    assert catalog.names == ["ISS (ZARYA)"] * 2000
    for broken in (packed[:-20], packed[:30] + bytes(20) + packed[50:]):
        with pytest.raises(io.FormatError, match="cut short or damaged"):
            io.read_elements(saved(broken))


def test_unix_compress_through_every_code_width_and_a_full_table(tmp_path):
    states = np.random.default_rng(0).normal(STATE, 0.1, (6000, 6))
    np.savetxt(tmp_path / "a", states, header=HEADER + "\n" + "a" * 50000, delimiter=",")
    (tmp_path / "a.Z").write_bytes(ncompress.compress((tmp_path / "a").read_bytes()))
    np.testing.assert_array_equal(io.read_states(tmp_path / "a.Z").states, states)


@pytest.mark.parametrize(
    ("reader", "head"),
    [
        (io.read_states, HEADER + "\n"),
        (io.read_elements, ""),
        (io.read_oem, "CCSDS_OEM_VERS = 2.0\nMETA_START\n"),
    ],
)
def test_junk_is_refused_in_a_few_times_its_size(saved, reader, head):
    path = saved(head + "12\n" * 1_000_000)
    tracemalloc.start()
    with pytest.raises(io.FormatError):
        reader(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15e6


def test_real_awkward_files():
    def real(name):
        return real_file(f"awkward/{name}")

    for name in ("grgja203.b08243.e08247.D_S.sp3", "ilrsb.orb.lageos2.160319.v35.sp3"):
        with pytest.warns(jo.JaxorbitWarning, match="in m/s|promises 5041"):
            (track,) = io.read_sp3(real(name)).values()
        derived = jo.ephemeris.Samples(track.epoch, track.times, track.states[:, :3])
        assert abs(derived.states - track.states)[9:-9].max() < 1e-5
    with pytest.warns(jo.JaxorbitWarning, match="only rough velocities"):
        assert io.read_sp3(real("esaBHN.sp3.Z"))
    field = io.read_gravity(real("EIGEN-6S4-v2-truncated"), epoch="2010-06-01")
    assert field.c[2, 0] == pytest.approx(jo.gravity.load().c[2, 0], abs=1e-9)
    mercury = io.read_gravity(real("jgmess_160a_sha.tab"), degree=4)
    close([mercury.mu, mercury.radius], [22031.8686910908, 2440])
    assert io.read_opm(real("OPMExample3.txt")).frame == "TOD"
    assert io.read_states(real("OPMExample7.txt")).center == "mars"
    (coarse,), (fine,) = (io.read_oem(real(f"oem_real_LEO_{step}s.oem")) for step in (60, 10))
    assert distance(coarse.at(fine.times[24:-24]), fine.states[24:-24]) < 2e-7
