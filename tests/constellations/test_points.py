import json

import numpy as np
import pytest

import jaxorbit as jo
from jaxorbit import coverage


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


def degrees(points):
    return np.degrees(points.longitude), np.degrees(points.latitude)


def test_each_point_stands_for_the_same_area_of_the_ellipsoid():
    longitude, latitude = degrees(coverage.grid(100_000))
    # WGS 84 has 510.066 million km², of which 34.415 lie north of 60°.
    assert (latitude > 60).mean() == pytest.approx(34.415 / 510.066, abs=2e-5)
    assert ((latitude > 0) & (abs(longitude - 40) < 18)).mean() == pytest.approx(0.05, abs=1e-4)


def test_a_region_has_holes_and_may_cross_the_date_line():
    parts = [[box(0, 0, 20, 10), box(5, 0, 15, 10)], [box(175, 0, 185, 10)], [box(0, 0, 5, 10)]]
    longitude, latitude = degrees(
        coverage.grid(2500, {"type": "MultiPolygon", "coordinates": parts})
    )
    assert latitude.min() > 0 and latitude.max() < 10
    counts = np.histogram(longitude, [-180, -175, 0, 5, 15, 20, 175, 180])[0]
    np.testing.assert_allclose(counts, [500, 0, 500, 0, 500, 0, 500], atol=3)


def test_a_file_gives_its_polygons_and_names_the_rest(tmp_path):
    shapes = [polygon(box(0, 40, 10, 50)), {"type": "Point", "coordinates": [1, 2]}, None]
    features = [{"type": "Feature", "geometry": shape} for shape in shapes]
    file = tmp_path / "region.geojson"
    file.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    with pytest.warns(jo.JaxorbitWarning, match="Point"):
        region = jo.io.read_region(file)
    assert coverage.grid(50, region).latitude.shape == (50,)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (json.dumps(polygon(box(40, 100, 50, 120))), "in that order"),
        (json.dumps(polygon(box(170, 0, -170, 10))), "date line"),
        (json.dumps(polygon([[0, 0], [1, "x"], [1, 1]])), "pairs"),
        (json.dumps(polygon(box(0, 0, 1, 1)) | {"crs": "EPSG:3857"}), "WGS 84"),
        ('{"type": "Polygon",\n "coordinates": [[[0', "line 2"),
        ("[1, 2]", "GeoJSON"),
    ],
)
def test_a_bad_region_is_explained(tmp_path, text, words):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(ValueError, match=words):
        jo.io.read_region(tmp_path / "bad.json")
