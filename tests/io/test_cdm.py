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


def with_radii(edited, summary="", above=("", ""), within=("", "")):
    """The message with comments in place of its own radius."""

    def lines(comments):
        return "".join(f"COMMENT {comment}\n" for comment in comments.split(";") if comment)

    def placed(match):
        text = match[0].replace("COMMENT HBR = 15 [m]\n", lines(summary))
        head, *objects = re.split(r"(?m)^(?=OBJECT +=)", text)
        for own, before, inside in zip(objects, above, within, strict=True):
            head += lines(before) + re.sub(r"(?m)^(?=X +=)", lines(inside), own)
        return head

    return edited(r".+", placed)


VOLUMES = "Exclusion Volume Radius = 5.0 [m]", "EXCLUSION_VOLUME_RADIUS = 1 [m]"
OPERATOR = ";Operator Hard Body Radius = {} [m]"


@pytest.mark.filterwarnings("error::jaxorbit.JaxorbitWarning")
@pytest.mark.parametrize(
    ("comments", "metres"),
    [
        ({"within": VOLUMES}, 6),
        ({"within": (VOLUMES[0] + OPERATOR.format(20), VOLUMES[1])}, 21),
        ({"within": (VOLUMES[0] + OPERATOR.format("0.00"), VOLUMES[1])}, 6),
        ({"above": ("HBR = 2 [m]", "HBR = 10 [m]")}, 12),
        ({"above": ("HBR = 2 [m]", ""), "within": ("", "HBR = 0.01 km")}, 12),
        ({"above": ("HBR = 15 [m]", ""), "within": VOLUMES}, 15),
        ({"above": ("", "HBR = 10"), "within": VOLUMES}, 15),
        ({"above": VOLUMES}, 6),
        ({"within": ("", "Combined hard-body radius: 9 m")}, 9),
    ],
)
def test_the_radius_wherever_it_is_written(edited, tmp_path, comments, metres):
    cdm = with_radii(edited, **comments)
    io.write_cdm(tmp_path / "copy.cdm", cdm)
    assert [cdm.radius, io.read_cdm(tmp_path / "copy.cdm").radius] == [
        pytest.approx(metres / 1e3)
    ] * 2


def test_comments_above_an_object_are_its_own_except_the_screening_option(edited):
    cdm = with_radii(edited, above=("Screening Option = Covariance;first", "second"))
    assert cdm.comments == ("Screening Option = Covariance",) and cdm.radius is None
    assert (cdm.first.comments, cdm.second.comments) == (("first", "ours"), ("second",))


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        ("HBR = 15", "the HBR that we used is 15", "may give a radius"),
        ("COMMENT ours", "COMMENT Covariance Scale Factor = 2.5", "not scaled by 2.5"),
        ("COMMENT ours", "CSCALE_FACTOR = 3", "not scaled by 3"),
        ("COMMENT ours", "HBR = 20 [m]", "less than one object's own, 20 m"),
        ("ORBIT_CENTER", "ORBIT_CENTRE", "ORBIT_CENTRE is not a keyword"),
    ],
)
def test_what_is_not_used_is_named(edited, pattern, replacement, message):
    with pytest.warns(jo.JaxorbitWarning, match=message):
        edited(pattern, replacement)


def test_a_bad_message_does_not_hide_the_others(edited):
    with pytest.warns(jo.JaxorbitWarning, match="message 2 is left out"):
        found = edited(r".+", lambda m: m[0] + m[0].replace("GCRF", "LVLH") + m[0], io.read_cdms)
    assert len(found) == 2


def test_version_2_keeps_each_keyword_in_its_part(tmp_path):
    keywords = {"COLLISION_PROBABILITY": "1e-5 1e-4", "COLLISION_PERCENTILE": "25 50"}
    keywords |= {"CONJUNCTION_ID": "[7]", "CLASSIFICATION": "NONE"}
    named = MESSAGE.first._replace(name="[red]R[/red]")
    io.write_cdm(path := tmp_path / "new.cdm", MESSAGE._replace(keywords=keywords, first=named))
    keys = re.findall(r"(?m)^(\w+) += ", text := path.read_text())
    assert re.match(r"CCSDS_CDM_VERS += 2.0\nCLASSIFICATION", text)
    assert keys.index("MESSAGE_ID") + 1 == keys.index("CONJUNCTION_ID") == keys.index("TCA") - 1
    assert max(map(len, re.findall(r"\d\.(\d+)e", text))) == 15
    back = io.read_cdm(path)
    assert keywords.items() <= back.keywords.items() and back.probability == 1e-4
    assert back.first.name == "[red]R[/red]"
