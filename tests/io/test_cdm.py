import re

import numpy as np
import pytest
from reference import EPOCH, LEO, real_file

import jaxorbit as jo
from jaxorbit import io

FACTOR = np.random.default_rng(0).normal(size=(6, 6)) * np.repeat([0.1, 1e-4], 3)[:, None]
OTHER = np.append(LEO[:3] + 0.1, LEO[:2:-1])
MESSAGE = io.Cdm(
    jo.Epoch(EPOCH),
    io.CdmObject(LEO, FACTOR @ FACTOR.T, "ALPHA", "1", {"MASS": "260 [kg]"}, ("ours",)),
    io.CdmObject(OTHER, 2 * FACTOR @ FACTOR.T, "DEBRIS\nTCA = 0", "2"),
    radius=0.015,
    probability=1e-4,
)


@pytest.fixture
def edited(tmp_path):
    def read(pattern="^$", replacement="", reader=io.read_cdm):
        io.write_cdm(path := tmp_path / "warning.cdm", MESSAGE)
        path.write_text(re.sub(pattern, replacement, path.read_text(), flags=re.M | re.S))
        return reader(path)

    return read


def test_what_is_written_reads_back(edited):
    back = edited()
    assert back.epoch == MESSAGE.epoch and back[3:6] == MESSAGE[3:6]
    for ours, given in zip(back[1:3], MESSAGE[1:3], strict=True):
        np.testing.assert_allclose(ours.state, given.state, rtol=1e-15)
        np.testing.assert_allclose(ours.covariance, given.covariance, rtol=1e-12)
    assert back.first.keywords["MASS"] == "260 [kg]" and back.first.comments == ("ours",)
    assert back.second.name == "DEBRIS TCA = 0"


def test_units_are_the_standards_unless_others_are_written(edited):
    np.testing.assert_array_equal(edited(r" \[\S*\]").first.covariance, edited().first.covariance)
    in_km = edited(r"\[m\*\*2", "[km**2")
    np.testing.assert_allclose(in_km.first.covariance, 1e6 * MESSAGE.first.covariance, rtol=1e-12)
    assert edited(r"HBR = 15 \[m\]", "Hard body radius: 0.02 km").radius == 0.02
    assert len(edited(r"(.+)", r"\1\1", io.read_cdms)) == 2


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        ("GCRF", "LVLH", r"line \d+: the frame 'LVLH'"),
        (r"^CNDOT_NDOT.*", "", "cut short"),
        (r"^CTDOT_N [^\n]*", "", "OBJECT1, CTDOT_N is missing"),
        (r"^CR_R [^\n]*", "ALT_COV_TYPE = XYZ", "only one as XYZ"),
        (r"^X +=[^\n]*", "X = NaN", "not a number"),
        (r"\[km/s\]", "[ft/s]", "unknown unit"),
        (r"^ORIGINATOR", "TCA = 2000-01-01T00:00:00\nORIGINATOR", "TCA is given twice"),
        (r"(.+)", r"\1\1", "read_cdms"),
        ("CCSDS_CDM", "CCSDS_OPM", "not a CDM"),
    ],
)
def test_refusals(edited, pattern, replacement, message):
    with pytest.raises(io.FormatError, match=message):
        edited(pattern, replacement)


def test_doubts_are_voiced(edited):
    with pytest.warns(jo.JaxorbitWarning, match="MISS_DISTANCE is 999 m"):
        edited(r"^MISS_DISTANCE[^\n]*", "MISS_DISTANCE = 999")
    with pytest.warns(jo.JaxorbitWarning, match="is a default"):
        edited("CALCULATED", "DEFAULT")
    with pytest.raises(io.FormatError, match="read_cdm"):
        edited(reader=io.read_states)


@pytest.mark.parametrize(
    ("name", "radius", "expected"),
    [
        ("CDMExample2.txt", None, 4.7427901e-07),
        ("CDMExample1.xml", None, 4.7427901e-07),
        ("ION_SCV8_vs_STARLINK_1233.txt", 0.01, 0.0034965164),
        ("000025994_conj_000037558_20210324_151047_20210323_154356.cdm", 0.015, 0.021173812),
    ],
)
def test_real_messages_give_orekits_probability(name, radius, expected):
    cdm = io.read_cdm(real_file(f"cdm/{name}"))
    found = jo.conjunctions.probability(*cdm.first[:2], *cdm.second[:2], radius or 0.02)
    assert cdm.radius == radius and found.value == pytest.approx(expected, rel=1e-7, abs=0)
