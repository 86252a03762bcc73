import json

import numpy as np
import pytest
from reference import EPOCH, LEO

import jaxorbit as jo

TIMES = np.arange(0, 601.0, 60)
STATES = np.array(jo.kepler.propagate(LEO, TIMES))


def written(tmp_path, segments):
    jo.io.write_czml(tmp_path / "orbits.czml", segments)
    return json.loads((tmp_path / "orbits.czml").read_text())


def test_positions_are_inertial_and_in_metres_whatever_the_frame(tmp_path):
    samples = jo.ephemeris.Samples(EPOCH, TIMES, STATES, name="A <b>")
    document, packet = written(tmp_path, samples.in_frame("ITRF"))
    span = "2024-03-01T00:00:00.000000Z/2024-03-01T00:10:00.000000Z"
    assert document["id"] == "document" and document["clock"]["interval"] == span
    assert packet["availability"] == [span] and packet["description"] == "A &lt;b&gt;"
    (position,) = packet["position"]
    rows = np.reshape(position["cartesianVelocity"], (-1, 7))
    assert position["referenceFrame"] == "INERTIAL"
    np.testing.assert_allclose(rows, np.c_[TIMES, 1e3 * STATES], atol=1e-4)


def test_segments_of_one_name_are_one_object_unless_they_are_apart(tmp_path):
    later = np.array(jo.kepler.propagate(STATES[-1], TIMES))
    given = [
        ("A", 0, STATES),
        ("A", 600, later),
        ("A", 0, later),
        ("", 0, STATES),
        ("", 600, later),
    ]
    parts = [
        jo.ephemeris.Samples(jo.Epoch(EPOCH) + start, TIMES, states, name=name)
        for name, start, states in given
    ]
    packets = written(tmp_path, parts)[1:]
    assert [len(packet["position"]) for packet in packets] == [2, 1, 1, 1]
    assert len({packet["id"] for packet in packets}) == 4


def test_another_centre_is_refused_and_the_old_file_kept(tmp_path):
    (tmp_path / "orbits.czml").write_text("old")
    with pytest.raises(ValueError, match="about mars"):
        written(tmp_path, jo.ephemeris.Samples(EPOCH, TIMES, STATES, center="mars"))
    assert (tmp_path / "orbits.czml").read_text() == "old"
