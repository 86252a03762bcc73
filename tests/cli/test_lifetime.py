import csv
from pathlib import Path

import pytest

CRAFT = "--mass 100 --epoch 2027-01-01"


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ("", "Give a file of orbits, or --orbit"),
        ("--orbit 500,400,50", "an apogee no lower"),
        ("--orbit 500,500,50 --area 1", "--mass"),
        ("--orbit 500,500,50 --limit 200", "--horizon"),
        ("--orbit 500,500,50 -o out.npz", "must end in .csv"),
    ],
)
def test_mistakes(run, options, cure):
    assert cure in run(f"lifetime {options}", 1)


@pytest.mark.long
def test_the_remedy_meets_the_limit_when_flown(run):
    line = f"lifetime --orbit 520,530,53 {CRAFT} --limit 2 --json"
    found = run(f"{line} --area 1 --members 9 --plot life.png -o life.csv")
    assert found["verdict"] == "exceeds" and run.told.count("outlasts") == 1
    assert found["percentile_5_utc"] < found["percentile_50_utc"] < found["percentile_95_utc"]
    (row,) = csv.DictReader(Path("life.csv").read_text().splitlines())
    assert row["reentry_utc"] == found["reentry_utc"] and Path("life.png").stat().st_size > 10_000
    again = run(f"{line} --area {found['or_least_area_m2']} --members 0")
    assert again["verdict"] == "meets" and again["lifetime_years"] > 1.94
