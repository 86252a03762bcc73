"""SGP4, Lambert and the pork-chop grid."""

import os

import numpy as np
from common import DAY, best, real_file, show

import jaxorbit as jo


def sgp4():
    """The real catalog for a day, every 10 minutes, in TEME."""
    os.environ["ASTROZ_THREADS"] = "1"
    import heyoka
    from astroz import api as astroz
    from sgp4 import api

    file, times = real_file("celestrak_active.tle"), np.arange(144) * 600.0
    lines, catalog, dates = (
        file.read_text().splitlines(),
        jo.io.read_elements(file),
        (np.full(144, 2461129.5), times / DAY),
    )
    pairs = list(zip(lines[1::3], lines[2::3], strict=True))
    records = [api.Satrec.twoline2rv(*pair) for pair in pairs]
    reference, zig = (
        api.SatrecArray(records),
        astroz.SatrecArray([astroz.Satrec.twoline2rv(*pair, astroz.WGS72) for pair in pairs]),
    )
    near = np.array([record.method == "n" for record in records])  # heyoka has no deep-space model
    taylor = heyoka.model.sgp4_propagator([record for record in records if record.method == "n"])
    minutes = np.ascontiguousarray(
        (jo.Epoch("2026-03-30") - catalog.epoch[near] + times[:, None]) / 60
    )
    solvers = {
        "python-sgp4": (lambda: reference.sgp4(*dates)[1], slice(None)),
        "jaxorbit": (lambda: jo.sgp4.propagate(catalog, times, "2026-03-30").states, slice(None)),
        "astroz": (lambda: zig.sgp4(*dates)[1], slice(None)),
        "heyoka, near-Earth objects only": (lambda: taylor(minutes).transpose(2, 0, 1), near),
    }
    truth, seconds = reference.sgp4(*dates)[1], best(*(run for run, _ in solvers.values()))
    for (name, (run, rows)), taken in zip(solvers.items(), seconds, strict=True):
        each, gap = (
            taken / truth[rows, :, 0].size,
            np.linalg.norm(np.asarray(run())[..., :3] - truth[rows], axis=-1),
        )
        show(
            name,
            f"{1e9 * each:6.1f} ns a state, {seconds[0] / truth[..., 0].size / each:5.1f}× "
            f"python-sgp4, within {1e6 * np.nanmax(gap):.2g} mm",
        )


def lambert():
    import lamberthub

    rng, count, looped, mu = np.random.default_rng(0), 100_000, 2000, jo.constants.EARTH_MU
    (r1, r2), tof = rng.normal(size=(2, count, 3)) * 1e4, 10 ** rng.uniform(3, 5, count)
    problems = list(zip(r1[:looped], r2[:looped], tof[:looped], strict=True))

    def loop(solver, *extra):
        return lambda: [solver(mu, *problem, *extra)[0] for problem in problems]

    solvers = {"izzo2015": loop(lamberthub.izzo2015), "gooding1990": loop(lamberthub.gooding1990)}
    solvers["izzo2015, every argument given"] = loop(
        lamberthub.izzo2015, 0, True, True, 35, 1e-5, 1e-7
    )
    ours, *theirs = best(lambda: jo.lambert.solve(r1, r2, tof), *solvers.values())
    show("jaxorbit", f"{1e9 * ours / count:8.0f} ns a problem")
    for (name, run), taken in zip(solvers.items(), theirs, strict=True):
        gap = abs(np.array(run()) - jo.lambert.solve(r1, r2, tof).v1[:looped]).max()
        show(
            f"lamberthub {name}",
            f"{1e9 * taken / looped:8.0f} ns, "
            f"{taken / looped / (ours / count):5.0f}× jaxorbit's time, within {gap:.0e} km/s",
        )


def porkchop():
    leave, arrive = (
        jo.Epoch("2020-05-01") + np.linspace(0, 150 * DAY, 500),
        jo.Epoch("2020-11-15") + np.linspace(0, 330 * DAY, 500),
    )

    def grid():
        return jo.interplanetary.porkchop("earth", "mars", leave, arrive)

    show(
        "500 × 500 Earth-Mars grid",
        f"{best(grid)[0]:.3f} s warm; least C3 {np.nanmin(grid().c3):.2f} km²/s²",
    )
