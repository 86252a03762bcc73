import gzip
import json
import warnings

import astropy_iers_data
import jax
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from reference import EPOCH, ISS_TLE, LEO, WORKED, real_file

import jaxorbit as jo
from jaxorbit import io

STATES = """id,name,epoch,x,y,z,vx,vy,vz,mass
7,Ørsted,2024-03-15T12:00:00Z,7000.5,0.25,-100.125,0.5,7.5,1.25,61.5
8,B,2024-03-15T12:00:00Z,-8000.75,10,20,0.125,-6.5,2.5,
"""
MARSHALL = "TABLE 3 ESTIMATES\n\n" + "".join(
    " ".join(
        str(value)
        for key, value in WORKED["toolbox-solar-activity-excerpt"]["expected"].items()
        if key.startswith(f"row{row}_")
    )
    + "\n"
    for row in range(1, 9)
)
FIELD = (
    "2 0 -0.484165371736D-03 0.0\n2 1 -0.186987635955D-09 0.119528012031D-08\n"
    "2 2 0.243914352398D-05-0.140016683654D-05\n"
)
HEAD = "OBJECT_NAME = A\nOBJECT_ID = 1\nCENTER_NAME = EARTH\nREF_FRAME = GCRF\nTIME_SYSTEM = UTC\n"
OMM = {
    "OBJECT_NAME": "A",
    "EPOCH": EPOCH,
    "MEAN_MOTION": 15.5,
    "ECCENTRICITY": 0.001,
    "INCLINATION": 51.6,
    "RA_OF_ASC_NODE": 1.5,
    "ARG_OF_PERICENTER": 2.5,
    "MEAN_ANOMALY": 3.5,
    "BSTAR": 1e-4,
}
SAMPLES = {
    "states": (io.read_states, STATES),
    "elements": (io.read_states, "a,e,i,raan,argp,M\n7000,0.01,51.6,10,20,30\n"),
    "tle": (io.read_elements, ISS_TLE),
    "json": (io.read_elements, json.dumps([OMM], indent=1)),
    "omm-csv": (io.read_elements, ",".join(OMM) + "\n" + ",".join(map(str, OMM.values())) + "\n"),
    "kvn": (io.read_elements, "".join(f"{k} = {v}\n" for k, v in OMM.items())),
    "xml": (
        io.read_elements,
        "<omm>\n" + "".join(f"<{k}>{v}</{k}>\n" for k, v in OMM.items()) + "</omm>",
    ),
    "oem": (
        io.read_oem,
        f"CCSDS_OEM_VERS = 2.0\nMETA_START\n{HEAD}META_STOP\n{EPOCH} 7000 0 0 0 7.5 0\n"
        "2024-03-01T00:01:00 6985 450 0 -0.5 7.48 0\n",
    ),
    "opm": (
        io.read_opm,
        f"CCSDS_OPM_VERS = 2.0\n{HEAD}EPOCH = {EPOCH}\nX = 7e6 [m]\nY = 0\nZ = 0\nX_DOT = 0\n"
        "Y_DOT = 7.5 [km/s]\nZ_DOT = 0\n",
    ),
    "sp3": (
        io.read_sp3,
        "#cV2024  3  1  0  0  0.00000000       1 ORBIT ITRF  FIT TEST\n%c L  cc TAI\n*  2024 "
        " 3  1  0  0  0.00000000\nPL01   7000.000000      0.000000      0.000000\n"
        "VL01      0.000000  75000.000000      0.000000\nEOF\n",
    ),
    "field": (io.read_gravity, FIELD),
    "marshall": (io.read_space_weather, MARSHALL),
    "weather": (
        io.read_space_weather,
        "DATE,AP_AVG,F10.7_OBS,F10.7_OBS_CENTER81\n2024-03-15,5,120.5,130.5\n2024-03-16,7,125.5,131.5\n",
    ),
}
SAVINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf and blank rows": lambda text: (
        ("\n" + text.replace("\n", "\n\n")).replace("\n", "\r\n").encode()
    ),
    "lower case": lambda text: text.lower().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "file"

    def read(reader, content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, **options)

    return read


def numbers(result):
    leaves = (np.asarray(leaf) for leaf in jax.tree.leaves(result))
    return np.concatenate([leaf.ravel() for leaf in leaves if leaf.dtype.kind == "f"])


@pytest.mark.parametrize("kind", SAMPLES)
def test_however_it_was_saved(read, kind):
    reader, text = SAMPLES[kind]
    for name, save in SAVINGS.items():
        np.testing.assert_array_equal(
            numbers(read(reader, save(text))), numbers(read(reader, text)), err_msg=name
        )


@pytest.mark.parametrize("kind", ["states", "elements", "omm-csv", "weather"])
def test_spreadsheet_dialects(read, kind):
    reader, text = SAMPLES[kind]
    header, body = text.split("\n", 1)
    german = (
        header.replace(",", ";")
        + "\n"
        + body.replace(",", ";").replace(".", ",").replace("2024-03-15", "15.03.2024")
    )
    for variant in (
        german,
        text.replace(",", "\t"),
        "My orbits, 2024\n,,\n" + text + ",,,\n",
        text.replace(",", ", "),
    ):
        np.testing.assert_array_equal(numbers(read(reader, variant)), numbers(read(reader, text)))


def test_units_frames_and_names(read):
    found = read(
        io.read_states,
        "X (m),y_m,z [meters],vx_m_s,VY (m/s),vz [km/s],frame,epoch [TT]\n"
        "7e6,0,0,0,7500,1,TEME,2024-03-01\n",
    )
    np.testing.assert_allclose(
        jo.frames.transform(found.states[0], "GCRF", "TEME", jo.Epoch(EPOCH, "TT")),
        [7000, 0, 0, 0, 7.5, 1],
        atol=1e-9,
    )
    assert list(read(io.read_states, STATES.encode("cp1252")).names) == ["Ørsted", "B"]
    assert jo.elements.from_state(
        read(*SAMPLES["elements"]).states[0]
    ).mean_anomaly == pytest.approx(np.radians(30))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (STATES.replace("7.5,", "fast,"), "line 2: vy is 'fast'"),
        (
            STATES.replace("-8000.75", "-8000750").replace("-6.5", "-6500"),
            "line 3: the values look like metres",
        ),
        (STATES.replace("2024-03-15T", "03/04/2024 "), "line 2: .*either way round"),
        (STATES.replace("7000.5", '"7,000"'), "line 2: .*thousands or decimals"),
        (STATES.replace("x,y", "x [ft],y"), "line 1: x is in the unknown unit"),
        (STATES.replace("vz", "speed"), "no header row"),
        (ISS_TLE, "not states"),
    ],
)
def test_a_bad_table_names_the_line_and_cause(read, text, words):
    with pytest.raises(io.FormatError, match=words):
        read(io.read_states, text)


@pytest.mark.parametrize("kind", SAMPLES)
@settings(max_examples=120)
@given(
    st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 12),
            st.one_of(
                st.binary(max_size=3),
                st.sampled_from(
                    [b"9e999", b"nan", b"-", b"\n", b'"', b",", b"99999999999999999999"]
                ),
            ),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_a_damaged_file_gives_only_our_own_error(read, kind, edits):
    reader, content = SAMPLES[kind][0], SAMPLES[kind][1].encode()
    for place, lost, junk in edits:
        at = int(place * len(content))
        content = content[:at] + junk + content[at + lost :]
    with warnings.catch_warnings(action="ignore"):
        try:
            assert len(numbers(read(reader, content)))
        except io.FormatError as error:
            assert error.cause and error.path.endswith("file")


def test_gravity_tables(read):
    plain = jo.gravity.unnormalize(
        np.stack([jo.gravity.load("EGM96").c, jo.gravity.load("EGM96").s])[:, :3, :3]
    )
    unnormalized = "".join(
        f"2, {m}, {plain[0, 2, m]:.12E}, {plain[1, 2, m]:.12E}\n" for m in range(3)
    )
    np.testing.assert_allclose(
        numbers(read(io.read_gravity, unnormalized)),
        numbers(read(io.read_gravity, FIELD)),
        rtol=1e-11,
    )
    lunar = "2 0 -9.09010949481e-05 0\n"
    assert read(io.read_gravity, "1738.0, 4902.8, 0.0, 2, 0, 1, 0, 0\n" + lunar).zonals[
        0
    ] == pytest.approx(2.032610275331e-4)
    for text, words in (
        (lunar, "pass mu="),
        ("2 0 0.1 0\n", "normalized="),
        (FIELD + "5000 0 1e-9 0\n", "over the limit"),
    ):
        with pytest.raises(io.FormatError, match=words):
            read(io.read_gravity, text)


def test_marshall_percentiles(read):
    def flux_and_ap(weather):
        return jo.atmosphere.Jacchia70(weather).air(400.0, 0.0, 0.0, "2000-05-01").density

    high = read(io.read_space_weather, MARSHALL, percentile=95)
    assert flux_and_ap(high) == pytest.approx(
        flux_and_ap(jo.atmosphere.ConstantWeather(191.3 - 5.7 / 30, 191.3, 16.8)).item(),
        rel=1e-9,
        abs=0,
    )


def test_a_newer_earth_orientation_file_is_used(read):
    with open(astropy_iers_data.IERS_A_FILE) as file:
        lines = [
            line[:58] + " 0.5000000" + line[68:134] + "\n"
            for line in file
            if line.startswith("24 ")
        ]
    eop = read(io.read_earth_orientation, "".join(lines))
    assert jo.Epoch(EPOCH).offset("UT1", eop=eop) == pytest.approx(0.5)
    assert (
        abs(
            jo.frames.transform(LEO, "GCRF", "ITRF", EPOCH, eop=eop)
            - jo.frames.transform(LEO, "GCRF", "ITRF", EPOCH)
        ).max()
        > 0.05
    )


def test_real_tables():
    with pytest.warns(UserWarning, match=r"lacks 1 of its terms, first \(5, 3\)"):
        holed = io.read_gravity(real_file("egm96_to5.ascii"))
    assert holed.c[5, 3] == 0 and holed.s[5, 5] == -0.669384278219e-06
    for file, name in (
        ("JGM3.gfc", "JGM3"),
        ("egm96_to21.ascii", "EGM96"),
        ("egm96_to70_no_sigmas.txt", "EGM96"),
    ):
        field = io.read_gravity(real_file(file))
        bundled = jo.gravity.load(name).truncate(field.degree)
        np.testing.assert_allclose(
            [field.c[2:], field.s[2:]], [bundled.c[2:], bundled.s[2:]], rtol=1e-11
        )
        assert field.mu == pytest.approx(398600.4418 if "70" in file else 398600.4415, abs=1e-7)
    weathers = [
        io.read_space_weather(real_file(f"space_weather.{ending}")) for ending in ("txt", "csv")
    ]
    densities = [
        jo.atmosphere.Jacchia70(w).air(400.0, 0.0, 0.0, "2022-02-04").density
        for w in (*weathers, None)
    ]
    np.testing.assert_allclose(densities, densities[0], rtol=1e-12)
    assert all(
        np.isfinite(jo.atmosphere.Jacchia70(w).air(400.0, 0.0, 0.0, "2040-01-15").density)
        for w in weathers
    )
    assert io.read_states(real_file("catalog_states.csv")).states.shape == (14869, 6)


def test_a_foreign_code_page_warns_and_a_stray_byte_spares_the_rest(tmp_path):
    file, table = tmp_path / "names.csv", "name,x,y,z,vx,vy,vz\n{},7000,0,0,0,7.5,0\n"
    file.write_bytes(table.format("Спутник").encode("cp1251"))
    with pytest.warns(UserWarning, match="save it as UTF-8"):
        assert io.read_states(file).states[0, 0] == 7000
    file.write_bytes(table.format("Zo? Müller").encode().replace(b"?", b"\xeb"))
    assert io.read_states(file).names[0] == "Zoë Müller"
