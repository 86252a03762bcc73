import numpy as np
from reference import EPOCH, ISS_TLE, LEO

import jaxorbit as jo

STATE = ["x", "y", "z", "vx", "vy", "vz"]


def test_a_trajectory_has_a_row_for_each_orbit_and_time():
    falling = [6700.0, 0, 0, 0, 6.5, 1.0]
    path = jo.propagate(jo.Dynamics(jo.forces.Zonal()), [LEO, falling], [0.0, 60.0, 9000.0])
    table = path.to_pandas()
    assert list(table.columns) == ["time", *STATE, "status"]
    np.testing.assert_array_equal(table.loc[0][STATE], path.states[0])
    assert list(table.loc[1].status) == ["IMPACT"] * 3 and list(table.loc[1].time) == [0, 60, 9000]


def test_a_single_time_gives_a_row_for_each_orbit():
    table = jo.propagate(jo.Dynamics(jo.forces.PointMass()), [LEO, LEO], 60.0).to_pandas()
    assert list(table.time) == [60, 60] and list(table.status) == ["OK", "OK"]


def test_sgp4(tmp_path):
    (tmp_path / "iss.tle").write_text(ISS_TLE)
    path = jo.sgp4.propagate(jo.io.read_elements(tmp_path / "iss.tle"), [0.0, 60.0], epoch=EPOCH)
    np.testing.assert_array_equal(path.to_pandas()[STATE], path.states[0])


def test_other_results_have_a_row_for_each_member_and_a_column_for_each_component():
    arcs = jo.lambert.solve([7000.0, 0, 0], [[0, 8000.0, 0], [-8000.0, 0, 0], [0, 9e3, 0]], 2000.0)
    table = arcs.to_pandas()
    np.testing.assert_array_equal(table[["v1_0", "v1_1", "v1_2"]], arcs.v1)
    assert list(table.status) == ["OK", "PLANE_UNDEFINED", "OK"]
    assert len(jo.lambert.solve([7000.0, 0, 0], [0, 8000.0, 0], 2000.0).to_pandas()) == 1


def test_a_vector_is_never_taken_for_a_batch_of_three():
    one = jo.maneuvers.hohmann(7000.0, 9000.0)
    three = jo.maneuvers.hohmann(7000.0, np.array([8e3, 9e3, 1e4]))
    assert (len(one.to_pandas()), len(three.to_pandas())) == (1, 3)
    np.testing.assert_allclose(three.to_pandas().loc[1], one.to_pandas().loc[0], atol=1e-12)
    assert one.to_pandas()["burns.0.vector_1"][0] == one.burns[0].vector[1]
