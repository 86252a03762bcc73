"""Access from a constellation to a grid, for a day. All the solvers take the same element sets."""

import datetime
import tempfile
from pathlib import Path

import numpy as np
from common import DAY, best, once, peak_gigabytes, show

import jaxorbit as jo

START = datetime.datetime(2024, 3, 1, tzinfo=datetime.UTC)
ELEVATION = 10.0  # degrees
SATELLITES, POINTS = 66, 10_000
SAMPLE = slice(250, None, 500)  # of the points, for the peers
TEMPLATE = """
1 00001U 24001A   24061.00000000  .00000000  00000-0  00000-0 0  9990
2 00001  86.4000   0.0000 0002000  90.0000   0.0000 14.34000000    10
"""


def _star(total):
    """Six planes, 780 km up."""
    pattern = jo.coverage.walker_star(total, 6, 3, 7158.0, np.radians(86.4))
    raan, anomaly = (x.ravel() for x in np.broadcast_arrays(pattern.raan, pattern.nu))
    sets = jo.io.parse_elements(TEMPLATE, checksums=False)[np.zeros(total, int)]
    return sets.replace(raan=raan, mean_anomaly=anomaly % (2 * np.pi))


def _ours(function, sets, points):
    return lambda: function(sets, points, epoch=START, duration=DAY, minimum=np.radians(ELEVATION))


def _brahe(lines, places, **options):
    import brahe

    brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    start = brahe.Epoch(*START.timetuple()[:5], 0.0)
    satellites = [brahe.SGPPropagator.from_tle(*pair) for pair in lines]
    points = [brahe.PointLocation(longitude, latitude, 0.0) for latitude, longitude in places]
    lowest = brahe.ElevationConstraint(ELEVATION)
    config = brahe.AccessSearchConfig(parallel=False, time_tolerance=0.02, **options)
    return lambda: brahe.location_accesses(
        points, satellites, start, start + DAY, lowest, config=config
    )


def _tatc(lines, places):
    from tatc import analysis, schemas

    # TAT-C takes the elevation as a field of regard, which is exact for one radius alone.
    half_angle = np.degrees(np.arcsin(6371.0 / 7158.0 * np.cos(np.radians(ELEVATION))))
    sensor = schemas.Instrument(field_of_regard=2 * half_angle)
    satellites = [
        schemas.Satellite(
            name=str(k), orbit=schemas.TwoLineElements(tle=pair), instruments=[sensor]
        )
        for k, pair in enumerate(lines)
    ]
    points = [schemas.Point(id=k, latitude=x, longitude=y) for k, (x, y) in enumerate(places)]
    end = START + datetime.timedelta(seconds=DAY)
    return lambda: analysis.collect_observations(points, satellites, START, end)


def access():
    with tempfile.TemporaryDirectory() as folder:
        jo.io.write_tle(file := Path(folder, "star.tle"), _star(SATELLITES))
        sets, text = jo.io.read_elements(file), file.read_text().splitlines()
    lines = list(zip(*([x for x in text if x[:2] == k] for k in ("1 ", "2 ")), strict=True))
    points = jo.coverage.grid(POINTS)
    ours = _ours(jo.coverage.access, sets, points)
    (seconds,) = best(ours, rounds=2)
    each = seconds / (SATELLITES * POINTS)
    show("jaxorbit", f"{seconds:.1f} s, {1e6 * each:.1f} µs a pair, {peak_gigabytes():.2f} GB")

    sample = jo.frames.Station(points.latitude[SAMPLE], points.longitude[SAMPLE])
    places = np.degrees([sample.latitude, sample.longitude]).T.tolist()
    show("Contacts in the sample", len(_ours(jo.coverage.contacts, sets, sample)().start))
    peers = {
        "brahe": _brahe(lines, places),
        "brahe, with adaptive steps": _brahe(lines, places, adaptive_step=True),
        "TAT-C": _tatc(lines, places),
    }
    for name, run in peers.items():
        found = []
        (seconds,) = best(lambda run=run, found=found: found.append(len(run())), rounds=1)
        theirs = seconds / (SATELLITES * len(places))
        show(name, f"{1e6 * theirs:.0f} µs a pair, {theirs / each:.0f}× ours, {found[0]} contacts")


def _against_the_base(satellites, points):
    sizes = (SATELLITES, POINTS), (satellites, points)
    small, large = (_ours(jo.coverage.access, _star(n), jo.coverage.grid(m)) for n, m in sizes)
    (base,), seconds = best(small, rounds=1), once(large)
    text = f"{seconds:.0f} s, {seconds / base:.1f}× as long, {peak_gigabytes():.2f} GB"
    show(f"{satellites} satellites, {points:,} points", text)


def access_more_satellites():
    _against_the_base(10 * SATELLITES, POINTS)


def access_more_points():
    _against_the_base(SATELLITES, 10 * POINTS)
