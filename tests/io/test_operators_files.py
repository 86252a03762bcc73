"""Space-Track's flat CDM, Starlink's ephemerides, CPF, IOD and OCM."""

import csv
import json
import re

import numpy as np
import pytest
from astropy.coordinates import FK5, SkyCoord
from numpy.testing import assert_allclose
from reference import EPOCH, LEO, real_file

import jaxorbit as jo
from jaxorbit import io

DATE = jo.Epoch(EPOCH)
TIMES = np.arange(0.0, 1201.0, 60.0)
STATES = np.asarray(jo.kepler.propagate(LEO, TIMES))
ROOT = np.random.default_rng(0).normal(size=(6, 6)) * np.repeat([1e-2, 1e-5], 3)[:, None]
LOCAL = ROOT @ ROOT.T
LOWER = LOCAL[np.tril_indices(6)]
SITE = {"4171": jo.frames.Station(np.radians(52.8344), np.radians(6.3785), 0.01)}


def words(values):
    return " ".join(f"{x:.14e}" for x in values)


def turned(covariance, state):
    axes = np.kron(np.eye(2), jo.frames.rtn(state))
    return axes.T @ covariance @ axes


def flattened(path):
    """A message in KVN as Space-Track would give it."""
    record, part = {"CDM_ID": "7", "COMMENT_SCREENING_OPTION": None}, ""
    for key, value, unit in re.findall(r"(?m)^(\w+) *= (.*?)(?: \[(.*)\])?$", path.read_text()):
        part = f"SAT{value[-1]}_" if key == "OBJECT" else part
        record |= {part + key: value} | ({f"{part}{key}_UNIT": unit} if unit else {})
    radius = "Exclusion Volume Radius = {} [m]".format
    return record | {f"SAT{k}_COMMENT_EXCLUSION_VOLUME_RADIUS": radius(4 * k) for k in (1, 2)}


def test_a_flat_cdm_is_the_same_message(tmp_path, saved):
    pair = [io.CdmObject(x, turned(LOCAL, x), "A, B", "1") for x in (LEO, LEO + 0.1)]
    io.write_cdm(tmp_path / "a.cdm", io.Cdm(DATE, *pair))
    record = flattened(tmp_path / "a.cdm")
    in_metres = record | {"SAT2_X": 1e3 * pair[1].state[0], "SAT2_X_UNIT": "m"}
    with open(tmp_path / "a.csv", "w", newline="") as file:
        table = csv.DictWriter(file, sorted(record, reverse=True), delimiter=";")
        table.writeheader()
        table.writerows([record, in_metres])
    found = io.read_cdms(tmp_path / "a.csv") + io.read_cdms(saved(json.dumps([in_metres])))
    for cdm in (*found, io.read_cdm(saved(json.dumps(record)))):
        assert cdm.epoch == DATE and cdm.radius == pytest.approx(0.012) and len(found) == 3
        for ours, given in zip(cdm[1:3], pair, strict=True):
            assert ours.name == "A, B"
            assert_allclose(ours.state, given.state, rtol=1e-14)
            assert_allclose(ours.covariance, given.covariance, rtol=1e-9)
    with pytest.warns(jo.JaxorbitWarning, match="message 2 is left out.*X is"):
        assert len(io.read_cdms(saved(json.dumps([record, record | {"SAT1_X": "?"}])))) == 1
    with pytest.raises(io.FormatError, match="cut short"):
        io.read_cdm(saved(json.dumps(record)[:-20]))


def starlink(rows=None, axes="UVW"):
    stop = (DATE + TIMES[-1]).iso(digits=0).replace("T", " ")
    lines = [
        "created:2024-03-01 00:00:00 UTC",
        f"ephemeris_start:x ephemeris_stop:{stop} UTC",
        axes,
    ]
    for minute, state in enumerate(STATES[:rows]):
        lines += [f"202406100{minute:02}00.000 {words(state)}", *map(words, LOWER.reshape(3, 7))]
    return "\n".join(lines) + "\n"


def test_starlink(saved):
    name = "MEME_044714_STARLINK-1008_0610000_Operational_1_UNCLASSIFIED.txt"
    (found,) = io.read_ephemerides(saved(starlink(), name))
    assert (found.name, found.designator, found.frame) == ("STARLINK-1008", "44714", "EME2000")
    assert found.epoch == DATE
    assert_allclose(found.states, STATES, rtol=1e-13)
    assert_allclose(found.covariance[5], turned(LOCAL, STATES[5]), rtol=1e-8)
    with pytest.warns(jo.JaxorbitWarning, match="may be cut short"):
        io.read_ephemerides(saved(starlink(9)))
    for text, cause in [
        (starlink()[:-2], "it is cut short"),
        (starlink()[:-60], "has 25 numbers"),
        (starlink(axes="ABC"), "covariance's axes"),
    ]:
        with pytest.raises(io.FormatError, match=cause):
            io.read_ephemerides(saved(text))


def cpf(version=2, frame=0, direction=0, velocities=False):
    sequence = "164 1" if version == 2 else "1641"
    lines = [f"H1 CPF {version} HTS 2024 3 1 0 {sequence} sphere"]
    lines += [f"H2 7603901 1155 8820 2024 3 1 0 0 0 2024 3 1 0 20 0 60 1 1 {frame} 0 0", "H9"]
    for time, state in zip(TIMES, 1e3 * STATES, strict=True):
        lines += [f"10 {direction} 60370 {time} 0 {words(state[:3])}"]
        lines += [f"20 {direction} {words(state[3:])}"] * velocities
    return "\n".join([*lines, "99"])


@pytest.mark.parametrize("version, code, frame", [(1, 0, "ITRF"), (2, 1, "TOD"), (2, 2, "EME2000")])
def test_cpf(saved, version, code, frame):
    (found,) = io.read_ephemerides(saved(cpf(version, code, velocities=code == 2)))
    assert (found.name, found.designator, found.frame) == ("sphere", "8820", frame)
    assert_allclose(found.at(DATE + 630.0), jo.kepler.propagate(LEO, 630.0), atol=1e-8)


def test_what_is_wrong_with_a_cpf_is_named(saved):
    for text, cause in [
        (cpf(direction=1), "two legs"),
        (cpf()[:-9], "cut short"),
        (cpf(3), "1 and"),
    ]:
        with pytest.raises(io.FormatError, match=cause):
            io.read_ephemerides(saved(text))
    with pytest.warns(jo.JaxorbitWarning, match="of the reflectors"):
        io.read_ephemerides(saved(cpf().replace("0 0\nH9", "0 1\nH9")))
    with pytest.warns(jo.JaxorbitWarning, match="leap second"):
        (found,) = io.read_ephemerides(saved(cpf().replace(".0 0 ", ".0 1 ")))
    assert found.epoch == DATE - 1.0


def iod(fields):
    return f"23908 96 029C   4171 E 20200316192205771 17 {fields} S\n"


@pytest.mark.parametrize(
    "fields, around, above, sigma",
    [
        ("15 1216090-003030 39", 184.0375, -0.508333333, 30 / 3600),
        ("25 1216150+260650 37", 184.0375, 26.108333333, 0.3 / 60),
        ("35 12161  +261    26", 184.025, 26.1, 0.02),
        ("75 1216090+261234 15", 184.0375, 26.1234, 0.001),
        ("4  1840215+260630 39", 184.0375, 26.108333333, 30 / 3600),
        ("5  1840225+260650 37", 184.0375, 26.108333333, 0.3 / 60),
        ("6  1840375+261234 26", 184.0375, 26.1234, 0.02),
    ],
)
def test_iod_angles_in_every_format(saved, fields, around, above, sigma):
    clouded = "                4171 C 20200317\n"
    (found,) = io.read_tracking(saved(iod(fields) + clouded), SITE)
    assert type(found).__name__ == ("AzEl" if fields[0] in "456" else "RaDec")
    assert found.times[0] == "2020-03-16T19:22:05.771"
    assert_allclose(np.degrees(found.values), [[around, above]], atol=1e-5)  # the frame bias
    assert_allclose(np.degrees(found.sigma), [[sigma / np.cos(np.radians(above)), sigma]], 1e-6)


@pytest.mark.parametrize("code, equinox", [("0", "J2020.207"), ("4", "B1950"), ("1", "B1855")])
def test_iod_equinoxes_agree_with_astropy(saved, code, equinox):
    (found,) = io.read_tracking(saved(iod(f"7{code} 1216090+261234 15")), SITE)
    place = SkyCoord(184.0375, 26.1234, unit="deg", frame=FK5(equinox=equinox)).icrs
    assert_allclose(np.degrees(found.values[0]), [place.ra.deg, place.dec.deg], atol=0.1 / 3600)
    assert found.astrometric


def test_what_is_wrong_with_an_iod_line_is_named(saved):
    good = iod("25 1216150+260650 37")
    for bad, cause in [
        (iod("85 1216150+260650 37"), "column 45"),
        (iod("15 1216950+260650 37"), "HHMMSSs"),
        (good.replace("   ", " "), "own columns"),
        (good[:58], "cut short"),
    ]:
        with pytest.raises(io.FormatError, match=f"line 2.*{cause}"):
            io.read_tracking(saved(good + bad), SITE)
    assert list(io.read_fleet(saved(good + good.replace("23908", "00005")), SITE)) == ["23908", "5"]


def ocm(*blocks):
    meta = "META", f"OBJECT_NAME = SAT\nEPOCH_TZERO = {EPOCH}"
    parts = (f"{kind}_START\n{body}\n{kind}_STOP\n" for kind, body in (meta, *blocks))
    return "CCSDS_OCM_VERS = 3.0\nORIGINATOR = A\n" + "".join(parts)


def trajectory(header="", rows=STATES):
    return "TRAJ", header + "\n".join(f"{t} {words(x)}" for t, x in zip(TIMES, rows, strict=True))


def test_an_ocms_trajectory_in_other_units_types_and_xml(saved):
    orbit = jo.elements.from_state(STATES)
    angles = np.degrees(
        [orbit.i, orbit.raan, orbit.argp, jo.elements.true_to_mean(orbit.nu, orbit.e)]
    )
    texts = [
        ocm(trajectory("TRAJ_UNITS = [m, m, m, m/s, m/s, m/s]\n", 1e3 * STATES)),
        ocm(trajectory("TRAJ_TYPE = KEPLERIANMEAN\n", np.c_[orbit.a, orbit.e, angles.T])),
        ocm(trajectory()).replace("\n60.0 ", f"\n{(DATE + 60.0).iso()} "),
        f"<ocm><metadata><OBJECT_NAME>SAT</OBJECT_NAME><EPOCH_TZERO>{EPOCH}</EPOCH_TZERO></metadata>"
        + "<traj><trajLine>"
        + trajectory()[1].replace("\n", "</trajLine><trajLine>")
        + "</trajLine></traj></ocm>",
    ]
    for text in texts:
        (found,) = io.read_ephemerides(saved(text))
        assert (found.name, found.frame) == ("SAT", "GCRF") and found.epoch == DATE
        assert_allclose(np.c_[found.times, found.states], np.c_[TIMES, STATES], atol=1e-8)
    with pytest.warns(jo.JaxorbitWarning, match="a trajectory is left out.*BROUWER"):
        io.read_ocm(saved(ocm(trajectory(), trajectory("ORB_AVERAGING = BROUWER\n"))))
    with pytest.raises(io.FormatError, match="cut short"):
        io.read_ocm(saved(texts[0][:-20]))


def test_an_ocms_covariance_in_every_order_and_on_turning_axes(saved):
    def read(frame, ordering, numbers):
        header = f"COV_REF_FRAME = {frame}\nCOV_ORDERING = {ordering}\n"
        blocks = trajectory(), ("COV", f"{header}300 {words(np.ravel(numbers))}")
        return io.read_ocm(saved(ocm(*blocks))).segments[0].covariance_at(300.0)

    lower = np.tril(LOCAL) + np.triu(np.full((6, 6), 0.5), 1)
    orders = {"LTM": LOWER, "UTM": LOCAL[np.triu_indices(6)], "FULL": LOCAL}
    for ordering, numbers in (orders | {"LTMWCC": lower, "UTMWCC": lower.T}).items():
        assert_allclose(read("RSW_INERTIAL", ordering, numbers), turned(LOCAL, STATES[5]), 1e-8)

    # On turning axes a velocity is the rate of change of the position's components.
    def components(state, offset, first):
        normal = np.cross(state[:3], state[3:])
        axes = np.array([state[first], np.cross(normal, state[first]), normal])
        return axes @ offset / np.linalg.norm(axes, axis=1)

    error = ROOT[:, 0]
    near = [
        np.asarray(jo.kepler.propagate(x, [-0.1, 0.0, 0.1])) for x in (STATES[5], STATES[5] + error)
    ]
    for frame, first in (("RSW_ROTATING", slice(3)), ("TNW_ROTATING", slice(3, 6))):
        places = [components(a, (b - a)[:3], first) for a, b in zip(*near, strict=True)]
        local = np.r_[places[1], (places[2] - places[0]) / 0.2]
        assert_allclose(read(frame, "FULL", np.outer(local, local)), np.outer(error, error), 1e-4)


def test_an_ocms_maneuvers_as_delta_vs(saved):
    def block(fields, row, more=""):
        return "MAN", f"{more}MAN_COMPOSITION = TIME_RELATIVE, {fields}\n{row}"

    blocks = [
        ("PHYS", "WET_MASS = 100 [kg]\nDRAG_CONST_AREA = 2 [m**2]"),
        block("DV_X, DV_Y, DV_Z", "10 1 2 3", "MAN_UNITS = [m/s, m/s, m/s]\n"),
        block("MAN_DURA, ACC_X, ACC_Y, ACC_Z", "20 5 1e-4 0 0", "MAN_REF_FRAME = RSW_ROTATING\n"),
        block(
            "DEPLOY_DV_X,DEPLOY_DV_Y,DEPLOY_DV_Z,DEPLOY_MASS,DEPLOY_DV_RATIO", "30 1 0 0 -20 -.25"
        ),
        block("MAN_DURA, THR_X, THR_Y, THR_Z, THR_ISP, THR_EFFIC", "40 100 0 50 0 200 0.9"),
        block("DV_X, DV_Y, DV_Z", "500 1 2 3", "DC_TYPE = TIME\n"),
    ]
    with pytest.warns(jo.JaxorbitWarning, match="duty cycle"):
        found = io.read_ocm(saved(ocm(*blocks)))
    exhaust = 200 * jo.constants.G0
    by_thrust = 0.9 * exhaust * np.log(80 / (80 - 50 * 100 / exhaust)) / 1e3
    expected = [[1e-3, 2e-3, 3e-3], [5e-4, 0, 0], [-0.25, 0, 0], [0, by_thrust, 0]]
    assert_allclose([burn.dv for burn in found.maneuvers], expected, rtol=1e-12)
    assert (found.mass, found.drag_area) == (100.0, 2.0)
    assert_allclose(found.burns[0].dv, [1e-3, 3e-3, -2e-3])  # from TNW to VNB
    assert_allclose(found.burns[3].force, 45.0)


@pytest.mark.filterwarnings("ignore::jaxorbit.JaxorbitWarning")
def test_the_real_samples():
    cdm = io.read_cdm(real_file("more_formats/space_track_cdm.json"))
    miss = 1e3 * jo.frames.rtn(cdm.first.state) @ (cdm.second.state - cdm.first.state)[:3]
    assert_allclose(miss, [-170.9, -945.0, 165.0], atol=0.06)  # as the message states it
    name = "more_formats/MEME_100002_STARLINK-37711_first_3_records.txt"
    (sat,) = io.read_ephemerides(real_file(name))
    # The first covariance, carried for two minutes, is the third with a little more noise.
    carried = sat.with_covariance(sat.covariance[::2], sat.times[::2]).covariance_at(60.0)
    assert_allclose(np.diag(carried), np.diag(sat.covariance[1]), rtol=0.02)
    (lageos,) = io.read_ephemerides(real_file("more_formats/lageos1_cpf_180613_16401.hts"))
    orbit = jo.elements.from_state(lageos.in_frame("GCRF").states)
    assert_allclose(np.mean(orbit.a), 12270.0, atol=2.0)
    assert_allclose(np.degrees(orbit.i), 109.84, atol=0.2)
    assert len(io.read_ocm(real_file("more_formats/OCMExample3.txt")).maneuvers) == 11
    (seen,) = io.read_tracking(real_file("more_formats/23908_20200316.txt"), SITE)
    assert seen.values.shape == (15, 2)
