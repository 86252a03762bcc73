import json
import warnings

import numpy as np
import pytest
from reference import ISS_TLE, WORKED, check_case, distance, real_file

import jaxorbit as jo
from jaxorbit import io

ALPHA_5 = """1 T0000U          20341.14572529  .00000446  00000-0  15605-2 0  9998
2 T0000  90.2902 300.0888 0031941  22.1325 338.1165 12.95152933 48676
"""
BIG_BSTAR = """1 44542U 19061A   21180.78220369 -.00000015  00000-0 -66561+1 0  9997
2 44542  54.7025 244.1098 0007981 318.8601 283.5781  1.86231125 12011
"""


@pytest.mark.parametrize("case", [name for name in WORKED if "tle-parse" in name])
def test_printed_element_sets(case):
    text = "\n".join(WORKED[case]["tle"]) + "\n"
    catalog = io.parse_elements(text)
    one, two = io.format_tle(catalog).splitlines()  # what SGP4 does not use shows only in the text
    assert [one, two] == WORKED[case]["tle"]
    year = catalog.epoch[0].calendar().year
    found = {
        "satellite_number": catalog.numbers[0],
        "epoch_year": year,
        "epoch_day": 1 + (catalog.epoch[0].mjd() - jo.Epoch.from_calendar(year, 1, 1).mjd()),
    }
    found |= {
        "ndot_over_2_rev_day2": one[33:43],
        "nddot_over_6_rev_day3": f".{one[45:50]}e{one[50:52]}",
        "element_set": one[64:68],
    }
    found |= {
        f"{k}_deg": np.degrees(getattr(catalog, "i" if k == "inc" else k)[0])
        for k in ("inc", "raan", "argp", "mean_anomaly")
    }
    found |= {
        "ecc": catalog.e[0],
        "bstar_per_earth_radius": catalog.bstar[0],
        "mean_motion_rev_day": catalog.mean_motion[0] * 43200 / np.pi,
    }
    check_case(
        case,
        lambda _: found | {"revolution": two[63:68], "checksum1": one[68], "checksum2": two[68]},
    )


def test_hard_inputs_and_look_up():
    text = ALPHA_5 + BIG_BSTAR + ISS_TLE
    catalog = io.parse_elements(text)
    assert (
        io.format_tle(catalog) == text
        and list(catalog.numbers) == [270000, 44542, 25544]
        and catalog.bstar[1] == -6.6561
    )
    assert (
        distance(
            jo.sgp4.propagate(catalog.find(270000), [0.0]).states,
            [3829.976858, -6610.034428, -0.003438],
        )
        < 2e-6
    )
    loose = (
        ("0 " + ISS_TLE)
        .replace("\n", "\r\n")
        .replace("  .00001764  00000-0  3", " +.00001764 +00000-0 +3")
    )
    assert io.format_tle(io.parse_elements(loose)["iss (zarya)"]) == ISS_TLE
    assert io.parse_elements(ISS_TLE.replace("25544", "   44"), checksums=False).numbers[0] == 44
    for digits, year in (("56", "2056"), ("57", "1957")):
        assert (
            io.parse_elements(ISS_TLE.replace("19343", digits + "343"), checksums=False)
            .epoch[0]
            .iso()[:4]
            == year
        )
    with pytest.raises(LookupError, match=r"ISS \(ZARYA\)"):
        catalog.find("ISS")


def test_a_bad_record_names_its_line_and_can_be_skipped():
    text = ISS_TLE + ALPHA_5.replace("48676", "48670")
    with pytest.raises(io.FormatError, match="line 5: the checksum is 0 but the line sums to 6"):
        io.parse_elements(text)
    with pytest.warns(UserWarning, match="line 5"):
        assert len(io.parse_elements(text, skip_bad=True)) == 1
    assert len(io.parse_elements(text, checksums=False)) == 2
    with pytest.raises(io.FormatError, match="line 2: .* has no line 2"):
        io.parse_elements(ISS_TLE.rsplit("\n2 ")[0])
    with pytest.raises(io.FormatError, match="record 1: ECCENTRICITY is missing"):
        io.parse_elements(json.dumps([{"MEAN_MOTION": 15}]))


def test_a_name_cannot_add_a_line():
    catalog = io.parse_elements(ISS_TLE)
    parts = (
        getattr(catalog, k)
        for k in ("epoch", "mean_motion", "e", "i", "raan", "argp", "mean_anomaly")
    )
    assert len(io.parse_elements(io.format_tle(jo.sgp4.Catalog(*parts, names=[ALPHA_5])))) == 1


def test_xml_limits():
    for body, words in (
        ('<!DOCTYPE omm [<!ENTITY a "b">]><omm>&a;</omm>', "entities"),
        ("<omm>" + "<a>" * 99, "nested"),
    ):
        with pytest.raises(io.FormatError, match=words):
            io.parse_elements(body)


def test_the_real_catalog_round_trips(tmp_path):
    file = real_file("celestrak_active.tle")
    io.write_tle(tmp_path / "out.tle", io.read_elements(file))
    assert (tmp_path / "out.tle").read_text().splitlines() == [
        line.rstrip() for line in file.read_text().splitlines()
    ]


def test_every_form_of_omm_agrees():
    with warnings.catch_warnings(action="error"):
        texts = {
            name: io.format_tle(io.read_elements(real_file(name)))
            for name in (
                "omm_stations.csv",
                "omm_stations.json",
                "omm_32275.kvn",
                "omm_32275.xml",
                "omm_vanguard1.xml",
                "omm_gps-ops.json",
            )
        }
    assert (
        texts["omm_32275.kvn"] == texts["omm_32275.xml"]
        and "VANGUARD 1\n1 00005U 58002B" in texts["omm_vanguard1.xml"]
    )
    tle = io.read_elements(real_file("stations.tle"))
    for name in ("omm_stations.csv", "omm_stations.json"):
        omm = io.read_elements(real_file(name))
        rows = [(a, tle.find(a.numbers[0])) for a in omm if a.numbers[0] in tle.numbers]
        same = [(a, b) for a, b in rows if abs(a.epoch - b.epoch) < 0.01]
        assert len(same) > 10 and all(
            abs(a.mean_anomaly - b.mean_anomaly) + abs(a.bstar - b.bstar) < 1e-7 for a, b in same
        )
