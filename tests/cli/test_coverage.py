"""``jaxorbit coverage``, and ``passes`` over a file of stations."""

import csv
import json
from pathlib import Path

import pytest

import jaxorbit as jo

SITES = "name,latitude,longitude,altitude\nWeilheim,47.88,11.08,0.6\nPole,-90,0,2.8\n"


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


@pytest.mark.slow
def test_passes_and_coverage_agree_on_a_file_of_stations(run):
    Path("sites.csv").write_text(SITES)
    alone = run("passes stations.tle --latitude 47.88 --longitude 11.08 --altitude 0.6 --json")
    run("passes stations.tle --stations sites.csv -o passes.csv --plot passes.png")
    written = rows("passes.csv")
    assert [row["rise_utc"] for row in written] == [row["rise_utc"] for row in alone["passes"]]
    assert {row["station"] for row in written} == {"Weilheim"} and Path("passes.png").exists()
    seconds = sum(jo.Epoch(row["set_utc"]) - row["rise_utc"] for row in written)
    weilheim, pole = run("coverage stations.tle --stations sites.csv --json")["stations"]
    assert 864 * weilheim["share_percent"] == pytest.approx(seconds, abs=len(written))
    assert (pole["share_percent"], pole["longest_gap_min"]) == (0, 1440)
    assert run("passes stations.tle --latitude 89 --longitude 0 -o none.csv --json")["passes"] == []
    assert rows("none.csv") == []


@pytest.mark.slow
def test_the_mean_count_in_view_is_the_area_of_the_footprints(run):
    """The cap above 10° from 8,000 km reaches 54.1° of arc, and so holds 20.68 % of a sphere."""
    found = run("coverage --walker 55:12/3/1 --altitude 8000 --duration 3h -o all.csv --json")
    assert found["mean_in_view"] == pytest.approx(12 * 0.2068, rel=2e-3)
    shares = [float(row["share_percent"]) for row in rows("all.csv")]
    assert sum(shares) / 2000 == pytest.approx(found["share_percent"])
    corners = [[0, 40], [10, 40], [10, 50], [0, 50], [0, 40]]
    Path("box.json").write_text(json.dumps({"type": "Polygon", "coordinates": [corners]}))
    found = run("coverage stations.tle --region box.json --points 50 --cone 40 --json")
    assert [band["points"] for band in found["by_latitude"]] == [50]
    assert "GeoJSON" in run("coverage box.json", code=1)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("coverage", "either a file"),
        ("coverage --walker 24/3/1 --altitude 800", "i:total/planes/phasing"),
        ("coverage --walker 53:24/3/1", "needs --altitude"),
        ("coverage --walker 53:24/5/1 --altitude 800", "shared equally"),
        ("coverage stations.tle --cone 10 --rectangle 5,5", "not both"),
        ("coverage stations.tle --show gaps", "longest_gap"),
        ("coverage stations.tle --points 2000000000", "GB"),
        ("coverage stations.tle -o out.txt", ".csv"),
        ("passes stations.tle", "--stations"),
    ],
)
def test_mistakes_are_explained(run, line, words):
    assert words in run(line, code=1)
