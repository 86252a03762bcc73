"""What a user waits for, in CPU seconds, beside a release. The two run side by side."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

from common import real_file, show
from release import RELEASE, ROOT, released

LIFETIME = "command('lifetime --orbit 500,520,97.5 --mass 100 --area 1.5 --epoch 2027-01-01')"
PASSES = "command('passes iss.tle --latitude 48.1 --longitude 11.6')"
PROPAGATE = "command('propagate --count 8 --third-body moon --step {}')"

# Each has the calls of earlier processes, which share its cache, and then the call that is timed.
COMBINATIONS = {
    "J2, Sun, Moon, an impulse and an event": [
        "flight('j2 sun', 1), flight('j2 moon', event='Periapsis')",
        "flight('j2 sun moon', 1, 'Periapsis')",
    ],
    "8×8, Sun, sunlight and an event": [
        "flight('8x8 sun', event='Periapsis'), flight('j2 sunlight')",
        "flight('8x8 sun sunlight', event='Periapsis')",
    ],
    "J2, NRLMSISE-00, two impulses and an event": [
        "flight('j2 msis'), flight('j2', 1, 'Periapsis')",
        "flight('j2 msis', 2, 'Periapsis')",
    ],
    "A gradient under 8×8, Moon and drag": [
        "gradient('8x8 moon'), gradient('j2 drag')",
        "gradient('8x8 moon drag')",
    ],
}
CHANGES = {
    "Another event": ["flight(event='Periapsis')", "flight(event='Apoapsis')"],
    "Another count of burns": ["flight(burns=1)", "flight(burns=3)"],
    "The same in an optimisation": ["transfer(2)", "transfer(3)"],
    "Another batch of flights": ["flight()", "flight(states=low_orbits(5))"],
    "Another --step": [PROPAGATE.format(600), PROPAGATE.format(45)],
    "Another step for SGP4": ["sgp4(60)", "sgp4(100)"],
    "Another batch of Lambert's problems": ["lambert(100_000)", "lambert(70_000)"],
    "Another batch of osculating states": ["osculating(1)", "osculating(5)"],
    "Another count of fixes in a fit": ["fit(145)", "fit(100)"],
}
EMPTY_CACHE = {
    "The README's example": ["readme()"],
    "A fit with drag": ["fit()"],
    "avoid": ["avoid()"],
    "osculating_states": ["osculating()"],
    "jaxorbit lifetime": [LIFETIME],
    "A flight under NRLMSISE-00": ["flight('j2 msis', 2, 'Periapsis')"],
    "A flight under J2": ["flight('j2')"],
    "An optimised transfer": ["transfer()"],
    "Impulses with no guess": ["search('impulsive')"],
    "Low thrust with no guess": ["search('low thrust')"],
    "jaxorbit passes": [PASSES],
}


def process(package, cache, *expressions, **variables):
    """The CPU seconds of each expression, in a new process."""
    path = os.pathsep.join(map(str, (package, ROOT / "benchmarks")))
    environment = os.environ | {"PYTHONPATH": path, "JAXORBIT_CACHE": cache} | variables
    line = [sys.executable, "-P", ROOT / "benchmarks/first_calls.py", *expressions]
    return list(map(float, subprocess.check_output(line, env=environment).split()))


def last_wait(package, expressions, **variables):
    with tempfile.TemporaryDirectory() as cache:
        return [process(package, cache, x, **variables) for x in expressions][-1][0]


def show_beside(label, before, now):
    show(label, f"{now:5.2f} s; {RELEASE} {before:5.1f} s, {before / now:4.1f}× as long")


def compare(cases):
    with released() as folder, ThreadPoolExecutor(2) as pool:
        for label, expressions in cases.items():
            before, now = pool.map(last_wait, (folder, ROOT), [expressions] * 2)
            show_beside(label, before, now)


def combinations():
    compare(COMBINATIONS)


def changes():
    compare(CHANGES)


def empty_cache():
    compare(EMPTY_CACHE)


def catalog():
    """``jaxorbit propagate`` on the real catalog under the full model, twice."""
    options = "--third-body sun,moon --drag us76 --solar-pressure --mass 300 --area 10 -o out.npz"
    call = f"command('propagate {real_file('catalog_states.csv').resolve()} {options}')"

    def twice(package):
        with tempfile.TemporaryDirectory() as cache:
            return [process(package, cache, call)[0] for _ in range(2)]

    with released() as folder, ThreadPoolExecutor(2) as pool:
        waits = zip(("From an empty cache", "Again"), *pool.map(twice, (folder, ROOT)), strict=True)
        for label, before, now in waits:
            show_beside(label, before, now)


def repeated():
    """One orbit for a day, again and again: the second call, and the turn to compiled code."""
    for kinds in ("'j2'", "'j2 sun moon'", "'8x8 drag'", "'j2 msis'", "FULL"):
        _, *calls = process(ROOT, "off", *[f"flight({kinds})"] * 200, JAXORBIT_THREADS="1")
        slowest = calls.index(max(calls))
        text = f"{calls[0]:.2f} s; call {slowest + 2} compiles for {max(calls):.0f} s"
        show(kinds, f"{text}; then {1e3 * min(calls):.0f} ms")


def interpreter():
    """What the interpreter saves from an empty cache."""
    for label in ("jaxorbit passes", "A flight under J2", "A fit with drag"):
        calls = EMPTY_CACHE[label]
        on, off = (last_wait(ROOT, calls, JAXORBIT_INTERPRETER=switch) for switch in "10")
        show(label, f"{on:.1f} s, and {off:.1f} s without it")
