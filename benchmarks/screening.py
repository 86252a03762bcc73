"""Conjunction screening of the real catalog."""

import datetime

import numpy as np
from common import DAY, best, once, peak_gigabytes, real_file, show

import jaxorbit as jo

START = datetime.datetime(2026, 3, 30, tzinfo=datetime.UTC)
HOURS = 2


def _screen(catalog, seconds):
    return jo.conjunctions.screen(catalog, seconds, epoch=START)


def screening():
    import astroz

    file = real_file("celestrak_active.tle")
    catalog, theirs = jo.io.read_elements(file), astroz.Constellation(str(file))
    solvers = {
        "astroz": lambda: astroz.screen(theirs, 60 * HOURS, step=0.5, start_time=START).time,
        "jaxorbit": lambda: _screen(catalog, 3600 * HOURS).time,
    }
    seconds = best(*solvers.values(), rounds=4)
    for (name, run), taken in zip(solvers.items(), seconds, strict=True):
        show(name, f"{taken:.2f} s, {seconds[0] / taken:.1f}× astroz, {len(run())} approaches")


def screening_a_week():
    catalog = jo.io.read_elements(real_file("celestrak_active.tle"))
    seconds = once(lambda: _screen(catalog, 7 * DAY))
    show("Seven days", f"{seconds:.0f} s, {peak_gigabytes():.1f} GB")


def screening_ten_times():
    """Each set ten times, with its node and its place on the orbit drawn anew."""
    real = jo.io.read_elements(real_file("celestrak_active.tle"))
    copies = real[np.tile(np.arange(len(real)), 10)]
    raan, anomaly = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, len(copies)))
    for catalog in (real, copies.replace(raan=raan, mean_anomaly=anomaly)):
        count = len(_screen(catalog, 3600.0).time)
        seconds = once(lambda catalog=catalog: _screen(catalog, 3600.0))
        text = f"{seconds:.1f} s, {count:,} approaches, {peak_gigabytes():.1f} GB"
        show(f"{len(catalog):,} objects for an hour", text)
